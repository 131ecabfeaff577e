"""The ways to an answer, which know nothing of each other, and the planner that chooses among them."""

"""What the graph alone says about interventions: formulas in the observed distribution, and their values."""

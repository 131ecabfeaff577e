"""A component's polytope, and a query's worlds."""

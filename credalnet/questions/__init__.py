"""What people ask of a network besides the range of a mean. Each runs on the same tree and solvers."""

"""Local methods for multilinear programmes over a product of simplices. They prove nothing."""

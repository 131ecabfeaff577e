"""Polytopes: linear programs over them, their vertices, and the hulls of point sets."""

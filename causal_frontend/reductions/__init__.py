"""Smaller problems whose answers bound, or equal, that of the one asked."""

"""Arithmetic on several sums over the same polytopes, under side constraints."""

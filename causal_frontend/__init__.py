"""Bounds on counterfactuals from a causal graph and data."""

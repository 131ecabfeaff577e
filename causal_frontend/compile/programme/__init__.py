"""Compound queries and incomplete data, as a polynomial programme for the engine."""

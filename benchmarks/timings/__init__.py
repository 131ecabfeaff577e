"""Sections whose results depend on the machine and its load."""

"""Graphs with or without equations."""

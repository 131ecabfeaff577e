"""Answers to questions about a credal network."""

from credalnet.inference.asker import METHODS, Asker

__all__ = ["METHODS", "Asker"]

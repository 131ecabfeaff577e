"""The engine's sum of products, for routes that estimate a query's cost."""

from credalnet.local.contraction import SumProduct

__all__ = ["SumProduct"]

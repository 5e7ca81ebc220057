"""Capacity that is held back: the products, and the headroom that they share."""

from hydromodels.components.reserves import product, headroom  # isort: skip

__all__ = ["headroom", "product"]

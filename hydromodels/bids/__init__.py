"""Bid curves under uncertain prices."""

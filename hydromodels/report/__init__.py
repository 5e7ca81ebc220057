"""Plots, formatted tables and the HTML report."""

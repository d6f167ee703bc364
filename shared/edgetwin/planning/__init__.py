"""Valuation and optimisation."""

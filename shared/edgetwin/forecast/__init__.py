"""Demand forecasters, one a file, and their training."""

"""Sizes, grids and inverse maps."""

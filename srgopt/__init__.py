"""Stability-certified setpoints for grids full of converters."""

"""Geometry of matrices and polygons. It knows nothing of power systems."""

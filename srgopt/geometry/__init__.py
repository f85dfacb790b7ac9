"""Polygons, their unions and the presolve. It knows nothing of power systems."""

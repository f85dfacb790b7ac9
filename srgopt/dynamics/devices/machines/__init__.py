"""Generators with dynamic data: the models of PSS/E, as diagrams of control blocks."""

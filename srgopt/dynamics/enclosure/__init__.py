"""Bounds on a model's linearisation over whole cells of setpoints, from the model's own code."""

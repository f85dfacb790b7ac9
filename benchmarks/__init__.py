"""Measurements of cost, speed and soundness. Run them with `python -m benchmarks`."""

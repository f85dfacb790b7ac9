"""The parts of `whatif`: variants, workers and stored results."""

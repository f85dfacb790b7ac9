"""`whatif`: variants of a scenario, side by side."""

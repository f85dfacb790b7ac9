"""The search for certificates near the best dispatch."""

"""The named constraints that `formulation` lists."""

"""Disjunctions, the mixed-integer model and the AC model. It sees regions, never admittances."""

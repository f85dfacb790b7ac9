"""The regions and the mixed-integer model, for users' own tools."""

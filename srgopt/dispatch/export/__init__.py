"""The mixed-integer model, for users' own tools."""

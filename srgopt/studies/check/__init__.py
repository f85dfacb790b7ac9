"""`check`: the verdict on a given operating point."""

"""`scan-check` and `scan-export`."""

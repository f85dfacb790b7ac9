"""Files to `system` objects, and back."""

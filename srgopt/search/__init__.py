"""The loop that alternates dispatch and certification."""

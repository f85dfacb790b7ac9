"""The jobs that users run, and their results."""

"""PSS/E's files."""

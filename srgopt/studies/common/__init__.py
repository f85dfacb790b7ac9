"""What all studies share: results, their tables, and verification."""

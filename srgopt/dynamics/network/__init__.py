"""The network's own dynamics."""

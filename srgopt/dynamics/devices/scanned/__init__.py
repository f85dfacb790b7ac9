"""A converter that is known only by its frequency scans."""

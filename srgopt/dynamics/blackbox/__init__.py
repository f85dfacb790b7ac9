"""Converters that are known only by frequency scans."""

"""The method `uniform`: one circle for all converters."""

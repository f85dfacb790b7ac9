"""The modes of the whole system."""

"""The parts of `correct`."""

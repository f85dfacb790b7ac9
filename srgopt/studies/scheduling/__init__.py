"""The parts of a plan over a horizon."""

"""The methods that turn admittances into regions of setpoints."""

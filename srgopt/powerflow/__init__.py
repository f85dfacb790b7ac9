"""The steady state, its limits, and where it moves under an outage or an error."""

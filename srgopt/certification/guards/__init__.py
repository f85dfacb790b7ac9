"""What closes the gaps between sampled setpoints and between sampled frequencies."""

"""What stands at a port: its equations, its linear model and its admittance."""

"""Tables, JSON, plots and HTML."""

"""The nonlinear response in time."""

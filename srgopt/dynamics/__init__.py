"""Converter and network equations, admittances, modes and simulation."""

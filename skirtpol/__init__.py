"""Polarized Monte Carlo radiative transfer in dust."""

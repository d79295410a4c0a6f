"""Stokes algebra and the optics of grains."""

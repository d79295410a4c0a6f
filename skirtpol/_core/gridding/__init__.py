"""Loops that put media on a grid."""

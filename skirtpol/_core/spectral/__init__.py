"""One packet for many wavelengths."""

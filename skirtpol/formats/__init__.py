"""File formats, as plain arrays and tables."""

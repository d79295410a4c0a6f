"""Warm dust: its temperatures, and the light that it gives."""

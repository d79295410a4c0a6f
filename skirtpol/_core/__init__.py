"""The compiled core. It works in SI numbers and knows no units."""

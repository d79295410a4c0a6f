"""Seeded random models, judged by truths that share no code with skirtpol. Run `python -m zoo --help`."""

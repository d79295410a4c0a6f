"""Choosing a grid for the light of a model, and telling how far a grid is from the model."""

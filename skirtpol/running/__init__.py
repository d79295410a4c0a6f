"""Driving the engine: batches, stopping, checkpoints, ranks and progress. Nothing here is public."""

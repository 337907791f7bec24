"""Simulated instruments. Each keeps its state when closed and refuses what the real one does."""

"""A simulated Red Pitaya, under the memory map of the real agent."""

"""What runs on a Red Pitaya STEMlab 125-14: the gateware around the loop, and the agent."""

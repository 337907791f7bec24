"""Simulation for planning: one point on the ensemble engine, or a scan on either engine."""

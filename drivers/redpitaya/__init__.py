"""A Red Pitaya STEMlab 125-14 as both board and DAQ, reached through SSH."""

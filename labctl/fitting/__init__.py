"""Fits of a lever's motion, spectrum and ellipse. Pure functions of numbers."""

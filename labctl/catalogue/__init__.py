"""Telling runs apart: their labels, and the list of those in a folder."""

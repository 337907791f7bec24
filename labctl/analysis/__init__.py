"""Streaming analysis, from recorded samples and the calibration alone.

record -> `signals` (x and the drive) -> `shot` (one shot's figures) -> `totals` -> `Results`
"""

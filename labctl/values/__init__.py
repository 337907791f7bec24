"""What labctl hands out: calibrations, results and plots as plain data. No I/O."""

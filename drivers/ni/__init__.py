"""National Instruments: an R Series board and an X Series acquisition card."""

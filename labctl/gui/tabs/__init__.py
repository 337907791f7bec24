"""The window's tabs. Each has a `refresh`, called at every tick, that does only what is new."""

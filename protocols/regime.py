"""What the permanent regime is. Analysis, models and the ensemble engine must all agree on it."""

FIRST_SATURATED = 5
"""Operations from this index on are the permanent regime; with fewer, the last is."""

FOLD_BIN_S = 64e-6
"""K is folded over those operations in bins about this wide, but no more than MAX_FOLD_BINS."""
MAX_FOLD_BINS = 4096

"""The watercourse as a linear or mixed-integer program."""

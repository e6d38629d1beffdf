"""The watercourse as a linear or mixed-integer programme."""

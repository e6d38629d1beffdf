"""Time series from tables."""

"""A simulator of hydropower cascades."""

"""SINTEF SHOP's files."""

"""Optimisers, which make schedules for cascade_sim to check. None is included yet."""

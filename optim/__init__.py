"""Optimisers that make schedules for cascade-sim. Run them with `cascade_sim.optimise`."""

from optim.uncertainty.comparison import fit_uncertainty

__all__ = ["fit_uncertainty"]

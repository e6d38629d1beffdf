"""A bound on a program from a solve with most of its on and off fixed, by Lagrangian relaxation.

With any duals y on the rows A x = b that join the machines, such as the water balance,

    least cost >= y b + the least (c - y A) x within the machines' own rows

Each machine then plans alone against the water values, which takes a small part of the time of the whole.
"""

import time

import numpy as np
from scipy import sparse

from cascade_sim.formulation.highs import DEVEX, Matrix, run_solver, set_options
from cascade_sim.formulation.relaxation import Relaxation
from cascade_sim.model.series import Floats

# What plans alone: each machine, or for a tighter and slower bound each plant with its conduits.
MACHINES, PLANTS = ("on",), ("on", "conduit flow")
_NEGLIGIBLE_REDUCED_COST = 1e-6


def lagrangian_bound(
    part: Relaxation, values: Floats, duals: Floats, kinds: tuple[str, ...], deadline: float
) -> float:
    """`values` and `duals` are the optimum of `part`, in which some variables are fixed.

    The rows that stay are those of the objects with variables of these `kinds`. Minus infinity is no bound.
    """
    program = part.program
    matrix = program.matrix()
    entries = sparse.csr_array(matrix.entries)
    owners = {name for (kind, name), _ in program.variable_blocks if kind in kinds}
    is_own = np.zeros(program.constraint_count, bool)
    for (_, name), rows in program.constraint_blocks:
        is_own[rows] = name in owners
    reduced_costs = part.costs - (duals * ~is_own) @ entries
    reduced_costs[abs(reduced_costs) < _NEGLIGIBLE_REDUCED_COST] = 0

    # Any other variable is at its best already, unless it was held to narrower bounds than its own.
    is_open = (part.bounds != matrix.columns).any(axis=0)
    is_open[entries[is_own].indices] = True
    own = Matrix(
        sparse.csc_array(entries[is_own][:, is_open]), matrix.columns[:, is_open], matrix.rows[:, is_own]
    )
    highs = own.in_highs(reduced_costs[is_open])
    set_options(
        highs, simplex_dual_edge_weight_strategy=DEVEX, time_limit=max(deadline - time.monotonic(), 0.0)
    )
    if (best := run_solver(highs)) is None or time.monotonic() > deadline:
        return -np.inf
    return part.cost(values) + float(reduced_costs[is_open] @ (best - values[is_open]))

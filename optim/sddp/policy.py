"""A policy: the stages' subproblems, with the cuts that tie each to the next."""

import math
import zlib
from concurrent.futures import Executor

import numpy as np

from cascade_sim.toolkit.formulation import Indices, cut_values
from cascade_sim.toolkit.model import Floats
from cascade_sim.toolkit.support import answers
from optim.sddp.cuts import ValueFunction
from optim.sddp.policy_graph import PolicyGraph
from optim.sddp.risk import MeanCVaR
from optim.sddp.subproblems import SubproblemInputs, SubproblemSolutions, solve_subproblems
from optim.strategy.staging import MultistageProblem

_LEAST_SOLVES_IN_A_TASK = 6
_STATES_AROUND, _SPREAD_AROUND = 32, (0.05, 0.35)  # The spread is a share of each reservoir's range.
_TOLERANCE_AROUND = 35  # Times the usual. Only a large gain is worth a cut so far out.


class Policy:
    """`value_functions[t]` values stage t and all after it.

    `terminal_cuts`, by node of the last stage, value the end of a horizon that repeats. With none, the last
    stage has the case's own terminal value. Solves are handed out in at most `most_tasks` batches, which do
    not depend on the number of workers.
    """

    def __init__(
        self,
        graph: PolicyGraph,
        problem: MultistageProblem,
        risk: MeanCVaR,
        terminal_cuts: Floats | None,
        executor: Executor,
        most_tasks: int,
    ) -> None:
        self.graph = graph
        self.problem = problem
        self.risk = risk
        self._executor = executor
        self._most_tasks = most_tasks
        self._is_inflow_state = problem.is_state_of_kind("inflow")
        self.value_functions = [ValueFunction(stage, self._is_inflow_state, risk) for stage in graph.stages]
        no_cuts = np.zeros((graph.stages[-1].node_count, 0, 1 + len(problem.state_keys)))
        self.terminal_cuts = no_cuts if terminal_cuts is None else terminal_cuts
        self.cut_tolerance = 0.0  # In the currency. A cut that gains less is neither kept nor enforced.

    @property
    def stages(self) -> range:
        return range(len(self.graph.stages))

    @property
    def upper_bound(self) -> float:
        """The lowest cut of the first stage at the initial state, which no policy can beat."""
        cuts_at_start = self.value_functions[0].cuts[0]
        return float(cut_values(cuts_at_start, self.problem.initial_state).min())

    @property
    def bytes(self) -> int:
        return self.terminal_cuts.nbytes + sum(function.bytes for function in self.value_functions)

    def initial_states(self, count: int) -> Floats:
        return np.tile(self.problem.initial_state, (count, 1))

    def cuts_after(self, t: int) -> list[Floats]:
        """Return the cuts that value what stage t leaves, by node, cut and coefficient."""
        return list(self.terminal_cuts) if t == self.stages[-1] else self.value_functions[t + 1].cuts

    def add_cuts(self, t: int, nodes: Indices, node_cuts: Floats, trial_states: Floats) -> None:
        """Give stage t a cut at each trial state and, in a large graph, at states all around them.

        The stage before seeks out the volumes that the cuts overrate most, which are those where none was
        made. A cut there takes no solve, and fences them off.
        """
        function = self.value_functions[t]
        function.add_node_cuts(nodes, node_cuts)
        function.add_cuts(trial_states, self.cut_tolerance)
        if t > 0 and not self.graph.is_small:
            # Seeded by what it is given, so that a checkpoint replays it.
            rng = np.random.default_rng(zlib.crc32(node_cuts.tobytes()))
            around = self._states_around(t, trial_states, rng)
            function.add_cuts(around, _TOLERANCE_AROUND * self.cut_tolerance)

    def _states_around(self, t: int, states: Floats, rng: np.random.Generator) -> Floats:
        """Draw among the states, and move their volumes at random."""
        is_volume = self.problem.is_state_of_kind("volume")
        around = states[rng.integers(len(states), size=_STATES_AROUND)]
        lower, upper = (bound[is_volume] for bound in self.problem.incoming_bounds(t))
        spreads = rng.uniform(*_SPREAD_AROUND, (_STATES_AROUND, 1)) * np.nan_to_num(upper - lower, posinf=0)
        around[:, is_volume] = rng.normal(around[:, is_volume], abs(spreads)).clip(lower, upper)
        return around

    def select_cuts(self) -> None:
        for t, function in enumerate(self.value_functions):
            function.select_cuts(self.cut_tolerance if t else 0.0)  # The first stage's set the bound.

    def inputs(self, t: int, nodes: Indices, realisations: Indices, states: Floats) -> SubproblemInputs:
        """Return the prices and inflow of these outcomes of stage t, entered in these states."""
        stage = self.graph.stages[t]
        carried = stage.noise.carry[realisations] * states[:, self._is_inflow_state]
        drivers = stage.noise.base[nodes, realisations] + carried
        return SubproblemInputs(nodes, stage.prices[nodes], drivers, states)

    def solve(self, t: int, inputs: SubproblemInputs, with_outputs: bool = False) -> SubproblemSolutions:
        """Solve stage t for each row: equal rows once, and the others node by node, for warm starts."""
        subproblem, cuts = self.problem.subproblems[t], self.cuts_after(t)
        states = subproblem.with_slices_in_order(inputs.incoming_states)
        inputs = inputs._replace(incoming_states=states)
        distinct, copies = unique_rows(np.column_stack([inputs.nodes, inputs.prices, states, inputs.drivers]))

        tasks = []
        task_count = min(self._most_tasks, math.ceil(len(distinct) / _LEAST_SOLVES_IN_A_TASK))
        for rows in np.array_split(distinct, task_count):
            batch = inputs.rows(rows)
            cuts_by_node = {node: cuts[node] for node in np.unique(batch.nodes)}
            tasks.append(
                (solve_subproblems, subproblem, cuts_by_node, self.cut_tolerance, batch, with_outputs)
            )
        by_field = zip(*answers(self._executor, tasks), strict=True)
        return SubproblemSolutions._make(np.concatenate(batches)[copies] for batches in by_field)


def unique_rows(rows: Floats) -> tuple[Indices, Indices]:
    """Return what np.unique(rows, axis=0) gives as its index and its inverse, in far less time."""
    rows = np.where(np.isnan(rows), np.inf, rows)
    order = np.lexsort(rows.T[::-1])
    is_new = np.r_[True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1)]
    inverse = (is_new.cumsum() - 1)[order.argsort()]
    return order[is_new], inverse

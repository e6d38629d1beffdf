"""A case as a multistage linear program, at the heads to be expected."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cascade_sim.toolkit.formulation import (
    MM3_PER_HOUR,
    Key,
    LinearisationPoint,
    Offers,
    Stage,
    StageContext,
    StageParameters,
    StageProblem,
    bounds_after,
    highest_water_value_of,
)
from cascade_sim.toolkit.model import Case, Floats, as_mapping, waterways_of, window
from cascade_sim.toolkit.simulation import Run, run_case
from optim.strategy.options import StrategyOptions
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel

# The mean volume and flow by period, keyed as a stage's outputs are.
MeanOperation = dict[Key, Floats]
# The state vector begins with these kinds of state, in this order.
_LEADING_KINDS = ("volume", "inflow")


@dataclass(frozen=True)
class MultistageProblem:
    """A subproblem for each stage, with one state vector for them all."""

    subproblems: list[StageProblem]
    state_keys: list[Key]  # The reservoirs' volumes come first.
    initial_state: Floats  # NaN is free.
    output_keys: list[Key]  # Each names as many of a subproblem's outputs as it has periods.

    def is_state_of_kind(self, kind: str) -> NDArray[np.bool_]:
        return np.array([key[0] == kind for key in self.state_keys])

    def incoming_bounds(self, t: int) -> Floats:
        """Return the least and the most of each state in which a stage after the first can be entered."""
        before = self.subproblems[t - 1]
        return np.where(before.leaving >= 0, before.matrix.columns[:, before.leaving], 0)


def idle_run(uncertainty: UncertaintyModel) -> Run:
    """Simulate the first stage with nothing running."""
    first_stage = window(_with_only_openings(uncertainty.case), *uncertainty.stages.edges[:2])
    return run_case(first_stage)


def _with_only_openings(case: Case) -> Case:
    """Return the case without its uncertainty, and with only the openings of its schedule."""
    openings = {"gate_opening": case.schedule.gate_opening, "tunnel_opening": case.schedule.tunnel_opening}
    return case.replaced(uncertainty=None, schedule=openings)


def _without_banded_ramp_rules(case: Case) -> Case:
    """A rule that applies only between two flows needs integer variables."""
    rules = {
        name: [rule for rule in rules if rule.between is None]
        for name, rules in case.limits.ramp_rules.items()
    }
    return case.updated({"limits": {"ramp_rules": rules}})


def stage_parameters(uncertainty: UncertaintyModel, options: StrategyOptions) -> StageParameters:
    highest_water_value = _highest_water_value(uncertainty)
    default_artificial_cost = float(f"{2 * highest_water_value:.2g}")
    return StageParameters(
        uncertainty.sources,
        uncertainty.mixing,
        uncertainty.products,
        uncertainty.sold_ahead,
        highest_water_value,
        options.artificial_cost or default_artificial_cost,
        options.spill_cost,
    )


def _highest_water_value(uncertainty: UncertaintyModel) -> float:
    """Return the most that a Mm3 could earn, at the highest prices of any node."""
    run = idle_run(uncertainty)
    point = LinearisationPoint(run, np.zeros(len(run.hours)))
    plants = (point.production(name) for name in run.watercourse.plants)
    curves = [[curve for name in plant.plant.machines for curve in plant.curves(name)] for plant in plants]
    highest_by_stage = np.array([abs(nodes).max(axis=0) for nodes in uncertainty.price.values])
    highest_by_period = highest_by_stage[uncertainty.stages.of_period] * abs(uncertainty.profiles)
    return highest_water_value_of(run.case, curves, highest_by_period.sum(axis=1).max())


def build_stages(
    uncertainty: UncertaintyModel,
    parameters: StageParameters,
    mean_operation: MeanOperation | None,
    values_water: bool,
) -> MultistageProblem:
    """Formulate each stage around the mean operation, or with none, at the heads of the start.

    With `values_water`, the last stage has the case's terminal value.
    """
    stages, edges = uncertainty.stages, uncertainty.case.horizon.edges
    case = _without_banded_ramp_rules(_with_only_openings(uncertainty.case))
    mean_inflow, least_inflow = uncertainty.inflow.means, _least_inflow(uncertainty)
    transit_periods, initial_transit = _transit(uncertainty)
    longest_transit = max(transit_periods.values(), default=0)

    # From the last stage to the first, since each sells the reserve that the next one offers.
    built: list[Stage] = []
    offers: Offers = {}
    for t in reversed(range(len(stages))):
        periods = stages.periods(t)
        # Beyond the horizon lies its own start, as in a repeating year.
        later_edges = np.r_[edges[periods.stop + 1 :], edges[1:] + (edges[-1] - edges[0]), 2**40]
        price_before = uncertainty.profiles[periods.start - 1, 0] if t > 0 else None
        context = StageContext(
            uncertainty.profiles[periods, 1:],
            mean_inflow[t],
            least_inflow[t],
            price_before,
            np.r_[later_edges[:longest_transit], 2**41],
            transit_periods,
            offers,
            is_first=t == 0,
            values_water=values_water and t == len(stages) - 1,
        )
        point = _linearisation_point(uncertainty, case, t, mean_inflow[t], mean_operation)
        built.insert(0, Stage(point, parameters, context))
        offers = built[0].offers

    state_keys = sorted(dict.fromkeys(key for stage in built for key in stage.states), key=_rank_of_state)
    initial = {key: state.start for key, state in built[0].states.items()}
    initial |= initial_transit | _initial_inflow_states(uncertainty)
    return MultistageProblem(
        subproblems=[stage.problem(state_keys) for stage in built],
        state_keys=state_keys,
        initial_state=np.array([initial.get(key, 0.0) for key in state_keys]),
        output_keys=list(built[0].outputs),
    )


def _rank_of_state(key: Key) -> int:
    kind, _ = key
    return _LEADING_KINDS.index(kind) if kind in _LEADING_KINDS else len(_LEADING_KINDS)


def _initial_inflow_states(uncertainty: UncertaintyModel) -> dict[Key, float]:
    inflow = uncertainty.inflow
    drivers = np.zeros(len(uncertainty.sources)) if isinstance(inflow, MarkovChain) else inflow.start
    return {("inflow", str(k + 1)): value for k, value in enumerate(drivers)}


def _least_inflow(uncertainty: UncertaintyModel) -> Floats:
    """Return the least inflow by stage and source. An autoregression can come near 0."""
    if isinstance(uncertainty.inflow, MarkovChain):
        return np.array([nodes.min(axis=0) for nodes in uncertainty.inflow.values])
    return np.zeros((len(uncertainty.stages), len(uncertainty.sources)))


def _transit(uncertainty: UncertaintyModel) -> tuple[dict[str, int], dict[Key, float]]:
    """Return for how many periods water may be on its way to each node, and what is so at the start."""
    edges, at_start = uncertainty.case.horizon.edges, idle_run(uncertainty).in_transit_at_start()
    waiting = {name: arrived for name, arrived in at_start.items() if arrived.total}
    longest = {name: arrived.travel_time for name, arrived in waiting.items()}
    # A stored strategy has its states in this order of the waterways.
    for way in sorted(waterways_of(uncertainty.case.watercourse), key=lambda way: way.kind == "spill"):
        if way.target and way.travel_time:
            longest[way.target] = max(longest.get(way.target, 0), way.travel_time)
    round_again, first = np.r_[edges, edges[1:] + (edges[-1] - edges[0])], uncertainty.stages.first_period
    reach = {
        name: int((np.searchsorted(round_again, edges[first] + seconds) - first).max())
        for name, seconds in longest.items()
    }
    arriving: dict[Key, float] = {}
    for name, arrived in waiting.items():
        by_period = np.diff(arrived.after(np.r_[round_again[: reach[name]] - edges[0], np.inf]))
        arriving |= {("transit", f"{name} {k + 1}"): mm3 / MM3_PER_HOUR for k, mm3 in enumerate(by_period)}
    return reach, arriving


def _linearisation_point(
    uncertainty: UncertaintyModel,
    case: Case,
    stage: int,
    inflow: Floats,
    mean_operation: MeanOperation | None,
) -> LinearisationPoint:
    """Simulate a stage from its mean volumes, with its mean flows."""
    watercourse, periods = case.watercourse, uncertainty.stages.periods(stage)
    volumes = case.start_volumes
    if mean_operation and stage:
        volumes = {name: max(mean_operation["volume", name][periods.start - 1], 0) for name in volumes}
    initial: dict[str, object] = {"volume": volumes, "in_transit": {}}
    if stage == 0:
        initial = as_mapping(case.initial) | initial | {"level": None}
    orders = {
        name: flow[periods].clip(0) for (kind, name), flow in (mean_operation or {}).items() if kind == "flow"
    }
    free_gates = watercourse.gates.keys() - case.schedule.gate_opening.keys()
    schedule = {
        key: {name: orders[name] for name in orders if name in names}
        for key, names in (
            ("discharge", watercourse.units),
            ("pump_flow", watercourse.pumps),
            ("gate_flow", free_gates),
        )
    }
    part = window(case, uncertainty.stages.edges[stage], uncertainty.stages.edges[stage + 1], initial)
    part = part.updated({"schedule": schedule, "inflow": dict(zip(uncertainty.sources, inflow, strict=True))})
    step = max(10, int(np.diff(part.horizon.edges).min()) // 30)
    run = run_case(part, f"{step}s")
    return LinearisationPoint(
        run, uncertainty.profiles[periods, 0], orders, next_bounds=bounds_after(case, part.horizon.last)
    )

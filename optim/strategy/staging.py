"""A case as a row of linear stages, at the heads to be expected."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cascade_sim.engine.packing.transit import water_in_transit
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_case, run_prepared
from cascade_sim.engine.setup import prepare
from cascade_sim.formulation.limits import bounds_after
from cascade_sim.formulation.linearisation import MM3_PER_HOUR, LinearisationPoint
from cascade_sim.formulation.objective import highest_water_value_of
from cascade_sim.formulation.stage import Key, Offers, Stage, StageContext, StageParameters
from cascade_sim.formulation.stage_problem import StageProblem
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats
from cascade_sim.model.window import window
from optim.strategy.options import StrategyOptions
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel

# The mean volume and flow by period, keyed as a stage's outputs are.
MeanOperation = dict[Key, Floats]
_KINDS = ("volume", "inflow")


@dataclass(frozen=True)
class MultistageProblem:
    """`keys` name the states, with the lakes' volumes first.

    `outputs` name a problem's rows, period by period.
    """

    problems: list[StageProblem]
    keys: list[Key]
    start: Floats
    outputs: list[Key]


def idle_run(uncertainty: UncertaintyModel) -> Run:
    """The first stage, with nothing running."""
    first = window(_bare(uncertainty.case), *uncertainty.stages.edges[:2])
    return run_case(first)


def _bare(case: Case) -> Case:
    """Without its uncertainty, and with only the openings of its schedule."""
    openings = {"gate_opening": case.schedule.gate_opening, "tunnel_opening": case.schedule.tunnel_opening}
    return case.replaced(uncertainty=None, schedule=openings)


def stage_parameters(uncertainty: UncertaintyModel, options: StrategyOptions) -> StageParameters:
    run = idle_run(uncertainty)
    point = LinearisationPoint(run, np.zeros(len(run.hours)))
    plants = (point.production(name) for name in run.watercourse.plants)
    curves = [[curve for name in plant.plant.machines for curve in plant.curves(name)] for plant in plants]
    highest = np.array([abs(nodes).max(axis=0) for nodes in uncertainty.price.values])[
        uncertainty.stages.of_period
    ]
    highest_water_value = highest_water_value_of(
        run.case, curves, (highest * abs(uncertainty.profiles)).sum(axis=1).max()
    )
    mixing = (
        np.eye(len(uncertainty.sources))
        if isinstance(uncertainty.inflow, MarkovChain)
        else uncertainty.inflow.mixing
    )
    artificial_cost = options.artificial_cost or float(f"{2 * highest_water_value:.2g}")
    return StageParameters(
        uncertainty.sources,
        mixing,
        uncertainty.products,
        uncertainty.sold_ahead,
        highest_water_value,
        artificial_cost,
        options.spill_cost,
    )


def staged(
    uncertainty: UncertaintyModel,
    parameters: StageParameters,
    expected: MeanOperation | None,
    values_water: bool,
) -> MultistageProblem:
    """With nothing `expected`, each stage has the heads of the start."""
    stages, edges, case = uncertainty.stages, uncertainty.case.horizon.edges, uncertainty.case
    rules = {
        name: [rule for rule in rules if rule.between is None]
        for name, rules in case.limits.ramp_rules.items()
    }
    case = _bare(case).updated({"limits": {"ramp_rules": rules}})
    usual, least = _inflow_figures(uncertainty)
    transit, arriving = _transit(uncertainty)
    built: list[Stage] = []
    offers: Offers = {}
    for stage in reversed(range(len(stages))):
        periods, is_last = stages.periods(stage), stage == len(stages) - 1
        # Beyond the horizon lies its own start, as in a repeating year.
        later = np.r_[edges[periods.stop + 1 :], edges[1:] + (edges[-1] - edges[0]), 2**40]
        shape = uncertainty.profiles[:, 0]
        context = StageContext(
            uncertainty.profiles[periods, 1:],
            usual[stage],
            least[stage],
            shape[periods.start - 1] if stage else None,
            np.r_[later[: max(transit.values(), default=0)], 2**41],
            transit,
            offers,
            stage == 0,
            is_last and values_water,
        )
        built.insert(
            0,
            Stage(
                _linearisation_point(uncertainty, case, stage, usual[stage], expected), parameters, context
            ),
        )
        offers = built[0].offers
    keys = list(dict.fromkeys(key for stage in built for key in stage.states))
    keys.sort(key=lambda key: _KINDS.index(key[0]) if key[0] in _KINDS else len(_KINDS))
    start = {key: state.start for key, state in built[0].states.items()} | arriving
    drivers = (
        np.zeros(len(parameters.mixing))
        if isinstance(uncertainty.inflow, MarkovChain)
        else uncertainty.inflow.start
    )
    start |= {("inflow", str(k + 1)): value for k, value in enumerate(drivers)}
    return MultistageProblem(
        [stage.problem(keys) for stage in built],
        keys,
        np.array([start.get(key, 0.0) for key in keys]),
        list(built[0].outputs),
    )


def _inflow_figures(uncertainty: UncertaintyModel) -> tuple[Floats, Floats]:
    """The mean and the least inflow, by stage and source."""
    if not isinstance(inflow := uncertainty.inflow, MarkovChain):
        return inflow.expected()[0], 0 * inflow.expected()[0]
    means = [
        probabilities @ nodes
        for probabilities, nodes in zip(inflow.probabilities, inflow.values, strict=True)
    ]
    return np.array(means), np.array([nodes.min(axis=0) for nodes in inflow.values])


def _transit(uncertainty: UncertaintyModel) -> tuple[dict[str, int], dict[Key, float]]:
    """Return for how many periods water may be on its way to each node, and what is so at the start."""
    edges, setup = uncertainty.case.horizon.edges, idle_run(uncertainty).setup
    waiting = {
        setup.start.layout.names[node]: m3
        for node, m3 in water_in_transit(setup.start.network, 0).items()
        if m3.any()
    }
    longest = {name: (np.flatnonzero(m3)[-1] + 1) * setup.grid.step for name, m3 in waiting.items()}
    for _, _, way in uncertainty.case.watercourse.outflows:
        if way.to and way.travel_time:
            longest[way.to] = max(longest.get(way.to, 0), way.travel_time)
    round_again, first = np.r_[edges, edges[1:] + (edges[-1] - edges[0])], uncertainty.stages.first
    reach = {
        name: int((np.searchsorted(round_again, edges[first] + seconds) - first).max())
        for name, seconds in longest.items()
    }
    arriving: dict[Key, float] = {}
    for name, m3 in waiting.items():
        marks = np.r_[round_again[: reach[name]] - edges[0], np.inf]
        arrived = np.interp(marks, np.arange(len(m3) + 1) * setup.grid.step, np.r_[0, m3.cumsum()])
        arriving |= {
            ("transit", f"{name} {k + 1}"): part / 1e6 / MM3_PER_HOUR
            for k, part in enumerate(np.diff(arrived))
        }
    return reach, arriving


def _linearisation_point(
    uncertainty: UncertaintyModel, case: Case, stage: int, inflow: Floats, expected: MeanOperation | None
) -> LinearisationPoint:
    """Simulate a stage from its expected volumes, with its expected flows."""
    watercourse, periods = case.watercourse, uncertainty.stages.periods(stage)
    volumes = case.start_volumes
    if expected and stage:
        volumes = {name: max(expected["volume", name][periods.start - 1], 0) for name in volumes}
    initial: dict[str, Any] = {"volume": volumes, "in_transit": {}}
    if stage == 0:
        initial |= {"flow": case.initial.flow, "power": case.initial.power, "since": case.initial.since}
    orders = {
        name: flow[periods].clip(0) for (kind, name), flow in (expected or {}).items() if kind == "flow"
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
    run = run_prepared(part, prepare(part, f"{step}s"))
    return LinearisationPoint(
        run, uncertainty.profiles[periods, 0], orders, next_bounds=bounds_after(case, part.horizon.last)
    )

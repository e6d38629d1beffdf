"""How far the simulation strays from what a plan claims."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cascade_sim.checking.findings import TOLERANCES, Finding, figure, finding
from cascade_sim.checking.quantities import period_means
from cascade_sim.engine.activation import power_called
from cascade_sim.engine.run import Run
from cascade_sim.model.schedule import GENERATING, PUMPING
from cascade_sim.model.series import Floats, Timeline, claimed_points
from cascade_sim.model.time import Instants

VOLUME_SHARE = 1e-3  # of a reservoir's capacity
FLOW_SHARE = 0.01  # of the largest flow or power claimed for an object


@dataclass(frozen=True)
class Claim:
    """What a plan says of one quantity beside what the simulation gives, each from `starts` to `ends`."""

    variable: str
    object: str
    unit: str
    starts: Instants
    ends: Instants
    claimed: Floats
    simulated: Floats
    tolerance: float

    @property
    def drift(self) -> Floats:
        return np.nan_to_num(self.simulated - self.claimed)


def claims_of(run: Run) -> list[Claim]:
    return [claim for claim in (*_volumes(run), *_means(run)) if not np.isnan(claim.claimed).all()]


def drift_findings(run: Run, claims: list[Claim]) -> Iterator[Finding]:
    """One finding for each claim, from when it first fails to when it last does."""
    for claim in claims:
        if len(beyond := np.flatnonzero(abs(claim.drift) > claim.tolerance)):
            worst = int(abs(claim.drift).argmax())
            drift, span = claim.drift[worst], (int(claim.starts[beyond[0]]), int(claim.ends[beyond[-1]]))
            what = (
                f"the {claim.variable.replace('_', ' ')} of {claim.object} is up to {figure(abs(drift))} "
                f"{claim.unit} {'above' if drift > 0 else 'below'} what the plan claims, {{when}}"
            )
            yield finding(run.time, "drift", claim.object, span, abs(drift), claim.unit, what)


def _volumes(run: Run) -> Iterator[Claim]:
    for name, series in run.case.schedule.volume.items():
        points = claimed_points(series, run.time)
        # Between the run's own edges a volume would only be a guess.
        known = np.isin(points.instants, run.edges)
        instants = points.instants[known]
        simulated = run.volume(name)[np.searchsorted(run.edges, instants)]
        tolerance = VOLUME_SHARE * run.watercourse.reservoirs[name].max_volume + TOLERANCES["Mm3"]
        yield Claim("volume", name, "Mm3", instants, instants, points.values[known], simulated, tolerance)


def _means(run: Run) -> Iterator[Claim]:
    schedule, watercourse, called = run.case.schedule, run.watercourse, power_called(run.case, run.edges)

    def compared(variable: str, name: str, simulated: Floats, is_claim: np.ndarray | bool = True) -> Claim:
        claimed = np.where(is_claim, run.means(getattr(schedule, variable)[name]), np.nan)
        claimed = Timeline(run.edges[:-1], claimed).means(run.time.edges)
        unit, edges = "MW" if "power" in variable else "m3/s", run.time.edges
        tolerance = FLOW_SHARE * abs(np.nan_to_num(claimed)).max() + TOLERANCES[unit]
        return Claim(
            variable, name, unit, edges[:-1], edges[1:], claimed, period_means(run, simulated), tolerance
        )

    for (power, flow), side in ((GENERATING, "units"), (PUMPING, "pumps")):
        followed, claimed, row = (
            (power, flow, run.flow) if run.follow == "power" else (flow, power, run.machine_power)
        )
        for name in getattr(schedule, claimed):
            if not run.has_setting(followed, name):
                continue
            machines = getattr(watercourse.plants[name], side) if name in watercourse.plants else [name]
            simulated = sum((row(machine) for machine in machines), 0 * run.hours)
            # What the plan claims is for a machine whose reserves are not called.
            is_called = np.any(
                [0 * run.hours, *(called[each] for each in machines if each in called)], axis=0
            )
            yield compared(claimed, name, simulated, ~np.isnan(run.setting(followed, name)) & ~is_called)
    for name, pump in watercourse.pumps.items():
        # The head sets both, so a schedule can only say whether it runs.
        if pump.fixed_speed and name in schedule.pump_power:
            yield compared("pump_power", name, run.machine_power(name), ~run.follows_flow(name))
        if pump.fixed_speed and name in schedule.pump_flow:
            yield compared("pump_flow", name, run.flow(name), run.follows_flow(name))
    for name in (each for each in schedule.gate_flow if each in schedule.gate_opening):
        yield compared("gate_flow", name, run.flow(name), ~np.isnan(run.setting("gate_opening", name)))
    for name in schedule.spill:
        yield compared("spill", name, run.arc_flow("spill", name))
    for name in schedule.tunnel_flow:
        yield compared("tunnel_flow", name, run.flow(name))

"""Endurance: a reserve must have the water, or the room for it, to last if it is called.

sum of MW x (flow / power) x endurance <= the least water in the reservoirs, or the least room in them
"""

from collections.abc import Iterator

import numpy as np

from cascade_sim.checking.findings import Finding
from cascade_sim.checking.reserves import Sold, lacking, rooms_for, sold_reserves, unassigned_obligations
from cascade_sim.engine.production import ProductionFunction
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import without_activation
from cascade_sim.model.market import Reserve
from cascade_sim.model.reserves import Backing, backings_of, holders_of, may_stand
from cascade_sim.model.series import Floats

# Mm3 in each interval.
Needs = dict[Backing, Floats]


def endurance_findings(run: Run) -> Iterator[Finding]:
    sold, needs = sold_reserves(run), dict[Backing, Floats]()
    obligations = unassigned_obligations(run, sold)
    for product in (*sold, *obligations):
        reserve = run.case.market.reserves[product]
        if reserve.endurance:
            held = sold.get(product) or _assigned(run, sold, reserve, obligations[product], needs)
            for name, mw in held.items():
                for backing, per_mw in _needs_per_mw(run, reserve, name).items():
                    needs[backing] = needs.get(backing, 0) + mw * per_mw
    for backing, needed in needs.items():
        what = "of the water behind the sold reserves"
        if backing.need == "room":
            what = f"of the {needed.max():.2g} Mm3 of room that the downward reserves need,"
        yield from lacking(run, backing.reservoirs[0], needed - _available(run, backing), "Mm3", what)


def flow_per_power(run: Run, reserve: Reserve, name: str) -> Floats:
    """The m3/s that each of a machine's MW takes. Where it stands, that is at full load, or else 0."""
    power = run.machine_power(name)
    rate = np.divide(run.flow(name), power, np.zeros(len(power)), where=power > 0)
    if may_stand(reserve, run.watercourse, name) and (stands := power == 0).any():
        production = ProductionFunction.in_run(run, run.watercourse.plant_of[name]).where(stands)
        flow = production.flow_range(name, run.watercourse.machines[name].zones[-1])[:, 1]
        rate[stands] = flow / production.power_at(name, flow).clip(1e-9)
    return rate


def _needs_per_mw(run: Run, reserve: Reserve, name: str) -> Needs:
    assert reserve.endurance is not None
    mm3, runs = (
        flow_per_power(run, reserve, name) * reserve.endurance.seconds / 1e6,
        run.machine_power(name) > 0,
    )
    return {each: mm3 * (runs | (each.direction == "up")) for each in backings_of(run.case, reserve, name)}


def _available(run: Run, backing: Backing) -> Floats:
    if backing.need == "water":
        return sum(map(run.least_volume, backing.reservoirs), 0 * run.hours)
    reservoirs = run.watercourse.reservoirs
    rooms = (
        (reservoirs[name].spill_volume - run.greatest_volume(name)).clip(0) for name in backing.reservoirs
    )
    return sum(rooms, 0 * run.hours)


def _assigned(run: Run, sold: Sold, reserve: Reserve, obliged: Floats, needs: Needs) -> dict[str, Floats]:
    """Share out an obligation: first where it is backed, to the machines that need least."""
    names, intervals = holders_of(reserve, run.watercourse), np.arange(len(obliged))
    per_mw = [_needs_per_mw(run, reserve, name) for name in names]
    if not (backings := list(dict.fromkeys(backing for own in per_mw for backing in own))):
        return {}
    rooms = rooms_for(
        without_activation(run),
        sold,
        reserve,
        reserve.directions[:1] if reserve.pooled else reserve.directions,
    )
    # By machine, interval and backing; and by interval and backing.
    uses = np.array([np.column_stack([own.get(each, 0 * obliged) for each in backings]) for own in per_mw])
    spare = np.column_stack([_available(run, each) - needs.get(each, 0) for each in backings])
    held, best_first = np.zeros_like(rooms), uses.sum(axis=2).argsort(axis=0)
    for must_be_backed in (True, False):
        for machine in best_first:
            here = machine, intervals
            taken = np.minimum(rooms[here] - held[here], obliged - held.sum(axis=0))
            if must_be_backed:
                backed = np.divide(
                    spare.clip(0), uses[here], np.full(spare.shape, np.inf), where=uses[here] > 0
                )
                taken = np.minimum(taken, backed.min(axis=1))
            held[here] += taken
            spare -= taken[:, None] * uses[here]
    return dict(zip(names, held, strict=True))

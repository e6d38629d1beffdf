"""What must hold for any watercourse, tried on seeded random ones."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from builders import G, column, percent
from random_rivers import random_case

import cascade_sim as cs

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")
RIVERS = [*((seed, False) for seed in range(60)), *((seed, True) for seed in range(60))]


def unaccounted_share(case, result):
    """Add up the water that enters and leaves the whole system, from the result's own variables."""
    river, seconds = case.watercourse, np.diff(result.instant).astype("timedelta64[s]").astype(float)
    flows = {
        ("plant", name): sum(column(result, "discharge", unit) for unit in p.units)
        for name, p in river.plants.items()
    }
    for kind, variable in (
        ("gate", "gate_flow"),
        ("reservoir", "spill"),
        ("river", "river_flow"),
        ("creek intake", "creek_overflow"),
    ):
        flows |= {(k, name): column(result, variable, name) for k, name, _ in river.outflows if k == kind}
    leaving = [flows[kind, name] for kind, name, way in river.outflows if way.to is None]
    leaving += [
        column(result, "tunnel_flow", name) for name, tunnel in river.tunnels.items() if tunnel.to is None
    ]
    leaving += [
        -column(result, "pump_flow", pump) for p in river.plants.values() if p.to is None for pump in p.pumps
    ]
    leaving += [result.evaporation.sum("reservoir").values] if "evaporation" in result else []
    entering = [result.inflow.sum("reservoir").values]
    entering += [case.inflow[name].values for name in river.creek_intakes]
    entering += [case.inflow[name].values for name in river.rivers]

    on_the_way = 0
    for _, name, way in river.outflows:
        if way.to is not None:
            marks = np.array([delay.seconds for delay in way.spread.delay]) if way.spread else np.zeros(2)
            mean_delay = way.delay.seconds + (marks[1:] + marks[:-1]) / 2 @ (
                way.spread.share if way.spread else [1]
            )
            on_the_way += case.initial.flow.get(name, 0) * mean_delay
    gained = (result.volume[-1] - result.volume[0]).sum().item() * 1e6 - on_the_way
    gained += result.in_transit.sum().item() * 1e6 if "in_transit" in result else 0
    throughput = sum(abs(flow) @ seconds for flow in [*entering, *flows.values()]) + on_the_way
    return abs(gained - (sum(entering) - sum(leaving)) @ seconds) / throughput


@pytest.mark.parametrize(("seed", "networks"), RIVERS)
def test_water_is_kept_and_every_number_is_sane(seed, networks):
    case = random_case(seed, networks)
    # A reach's own inflow is not in the result, so it must not be one that can be cut.
    case = case.updated({f"inflow.{name}": abs(case.inflow[name].values) for name in case.watercourse.rivers})
    result = cs.simulate(case, step=["10s", "7s", "1min"][seed % 3])
    assert result.balance_residual < 1e-9
    assert unaccounted_share(case, result) < 1e-9
    for name in set(result.data_vars) - {"gate_opening", "end_since"}:
        assert np.isfinite(result[name]).all(), name
    for name in ("volume", "discharge", "power", "pump_flow", "pump_power", "spill", "shortfall"):
        assert (result[name] >= 0).all(), name


SEEDS = 30


def rivers_from(seed, networks):
    """A seed's river, and then others that no other seed gets, for when it has nothing to test."""
    return (random_case(seed + SEEDS * draw, networks) for draw in range(20))


@pytest.mark.parametrize("seed", range(SEEDS))
def test_each_step_obeys_the_power_equation(seed):
    case = next(case for case in rivers_from(seed, networks=False) if case.watercourse.units)
    result = cs.simulate(case, step="1s", resolution="1s")
    # Flows go by the head at the start of a step, which in a racing pond is not the step's mean.
    calm = np.flatnonzero(abs(np.diff(result.level, axis=0)).max(axis=1) < 0.01)
    result = result.isel(time=calm[::97])
    assert (result.power > 0.1).sum() >= 20
    for name, unit in case.watercourse.units.items():
        for power, flow, head in zip(
            *(column(result, v, name) for v in ("power", "discharge", "net_head")), strict=True
        ):
            if unit.power_curve:
                expected = np.interp(flow, [0, *unit.power_curve.flow], [0, *unit.power_curve.power])
            else:
                efficiency = percent(unit.generator_efficiency, power) * percent(
                    unit.turbine_efficiency, None, head, flow
                )
                expected = G * efficiency * max(head, 0) * flow
            assert power == pytest.approx(expected, rel=0.01, abs=0.01)


def tunnel_losses(case):
    """For each step of each open tunnel between junctions: the drop in head, its law, and their tolerance."""
    result, watercourse = cs.simulate(case, resolution="10s"), case.watercourse
    rows = [np.empty((3, 0))]
    for name, tunnel in watercourse.tunnels.items():
        joins_junctions = {tunnel.from_, tunnel.to} <= watercourse.junctions.keys()
        if joins_junctions and name not in case.schedule.tunnel_opening:
            flow = column(result, "tunnel_flow", name)
            drop = column(result, "head", tunnel.from_) - column(result, "head", tunnel.to)
            starved = result.junction_shortfall.sum("junction").values > 0
            allowed = starved + tunnel.loss_factor * (2 * abs(flow) + 1) * 0.003 + 1e-6 * abs(flow) + 1e-6
            rows.append([drop, tunnel.loss_factor * flow * abs(flow), allowed])
    return np.concatenate(rows, axis=1)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_each_step_obeys_the_law_of_the_tunnels(seed):
    for case in rivers_from(seed, networks=True):
        try:
            drop, law, allowed = tunnel_losses(case)
        except cs.InputError:  # A rare network is refused. The first test shows that the seeds' own are not.
            continue
        assert (abs(drop - law) <= allowed).all()
        if (abs(law) > 10 * allowed).sum() >= 100:
            return
    pytest.fail("no tunnel had a loss that stood out from the tolerance")


def test_no_index_is_out_of_bounds(tmp_path):
    """Compiled code does not check its indices unless told to. The cache has nowhere to go here either."""
    script = """
import tempfile, numba.core.caching as caching
def read_only(*args, **kwargs):
    raise PermissionError
caching.tempfile.TemporaryFile = read_only
import cascade_sim as cs, random_rivers
from cascade_sim.engine.kernel import stepping
for seed in range(40):
    cs.check(random_rivers.random_case(seed, networks=True), step="1min")
assert stepping.run.dispatcher.stats.cache_path is None
"""
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": str(Path(__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Compiling the simulator" in done.stderr


def test_a_fault_in_the_balance_stops_the_run(monkeypatch):
    from cascade_sim.engine import running

    def leaking(case, setup, packed, *arguments):
        sound(case, setup, packed, *arguments)
        packed.network.nodes["volume_change"][0] -= 1000

    sound = running.advance
    monkeypatch.setattr(running, "advance", leaking)
    with pytest.raises(ArithmeticError, match=r"off by 0\.001 Mm3"):
        cs.simulate(cs.example("two-plants"))

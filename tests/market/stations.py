"""Stations on which sums can be done by hand: every machine takes 1 m3/s for each MW."""

import numpy as np
import pytest
import xarray as xr
from builders import case_of, plant, simple_unit, tank

SUMS = ("energy", "trades", "imbalance", "reserves", "starts", "costs", "penalties", "water")


def station(units=None, pumps=None, upper=None, lower=None, **sections):
    """The plant P from reservoir A to B. Unless others are given, its only machine is G, of 100 MW."""
    machines = {"units": units or {"G": simple_unit(max_power=100)}, "pumps": pumps or {}}
    return case_of(
        {"A": upper or tank(500), "B": lower or tank(500)},
        plants={"P": plant("A", "B", **machines)},
        **sections,
    )


def pair(**fields):
    """The units G and H, of 50 MW each."""
    return {name: simple_unit(**{"max_power": 50, **fields}) for name in "GH"}


def from_times(**values):
    """A series on the first day: `from_times(t0000=1, t013015=2)` is 1, and 2 from 01:30:15."""
    return {f"2026-01-05 {at[1:3]}:{at[3:5]}:{at[5:] or '00'}": value for at, value in values.items()}


def forecasts(flows):
    """A steady inflow to A for each member of an ensemble."""
    times = np.datetime64("2026-01-05T00", "ns") + np.arange(4) * np.timedelta64(1, "h")
    return {"A": xr.DataArray(np.tile(flows, (4, 1)), {"time": times, "member": range(len(flows))})}


def assert_sums(report, within=1e-6, **sums):
    """The breakdown has these sums, the others are 0, and together they are the value."""
    assert report.breakdown == pytest.approx(dict.fromkeys(SUMS, 0) | sums, abs=within)
    assert report.value == pytest.approx(sum(report.breakdown.values()), abs=1e-6)


def episodes(report, within=1e-6):
    """Each finding as its kind, object, local start and end, and amount."""
    return [
        (
            each.kind,
            each.object,
            f"{each.start:%H:%M}",
            f"{each.end:%H:%M}",
            pytest.approx(each.amount, abs=within),
        )
        for each in report.findings
    ]


def warned(report, *words):
    """Whether one of the warnings has all these words."""
    return any(all(word in text for word in words) for text in report.warnings)

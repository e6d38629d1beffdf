"""Small made-up cases, and the contract's physics written out plainly to test against."""

import numpy as np

import cascade_sim as cs

G = 9.81e-3
HOUR = 0.0036  # Mm3 in an hour of 1 m3/s


def case_of(reservoirs, hours=4, period="1h", **sections):
    """Keys of the watercourse and of the case may be given side by side. A lake's `start` is its volume."""
    parts = ("junctions", "tunnels", "creek_intakes", "rivers", "plants", "gates")
    watercourse = {key: sections.pop(key) for key in parts if key in sections}
    watercourse["reservoirs"] = {
        name: {key: value for key, value in fields.items() if key != "start"}
        for name, fields in reservoirs.items()
    }
    volumes = {name: fields.get("start", 0) for name, fields in reservoirs.items()}
    return cs.Case(
        time=sections.pop("time", {"start": "2026-01-05 00:00", "duration": f"{hours}h", "period": period}),
        watercourse=watercourse,
        initial={"volume": volumes, **sections.pop("initial", {})},
        **sections,
    )


def lake(start, size=10.0, bottom=100.0, depth=10.0, **fields):
    """A lake with upright sides."""
    curve = {"volume": [0, size], "level": [bottom, bottom + depth]}
    return {"start": start, "max_volume": size, "level_curve": curve, **fields}


def tank(start=0.0, size=1000.0, **fields):
    """A lake with no levels."""
    return {"start": start, "max_volume": size, **fields}


def sea_at(level):
    """A lake too wide for its level to move."""
    return lake(5e5, size=1e6, bottom=level - 5e-4, depth=1e-3)


def simple_unit(**fields):
    """1 MW for each m3/s."""
    return {"power_curve": {"flow": [0, 200], "power": [0, 200]}, **fields}


def plant(source="A", to=None, units=None, **fields):
    return {"from": source, "to": to, "units": {"G": simple_unit()} if units is None else units, **fields}


def column(result, variable, name):
    array = result[variable]
    return array.sel({array.dims[-1]: name}).values


def found(report, kind):
    return [finding for finding in report.findings if finding.kind == kind]


def kinds(report):
    return {finding.kind for finding in report.findings}


def in_family(curves, place, x, keys):
    """Read a family of curves: flat beyond each curve's ends, and the nearest curve beyond them all."""
    by, along, value = keys
    values = [np.interp(x, getattr(curve, along), getattr(curve, value)) for curve in curves]
    return np.interp(place, [getattr(curve, by) for curve in curves], values)


def percent(efficiency, power=None, head=None, flow=None):
    if isinstance(efficiency, float):
        return efficiency / 100
    if power is not None:
        return np.interp(power, efficiency.power, efficiency.efficiency) / 100
    return in_family(efficiency, head, flow, ("head", "flow", "efficiency")) / 100

"""A machine's curves near its last flow, for an iteration in which the same machines run.

They are exact at that flow, so the program and the simulator agree once the flows stop moving.
"""

import numpy as np

from cascade_sim.engine.production import ProductionCurve, ProductionFunction, power_limits_of
from cascade_sim.formulation.commitment import segment_slopes
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.model.machines import Pump
from cascade_sim.model.series import Floats, Mask

_STEPS = np.array([-1, -0.25, 0, 0.25, 1])  # The breakpoints, in radii from the last flow.
_CENTRE = 3  # The last flow's place among them, after the zone's least flow.


def curves_near(
    point: LinearisationPoint, production: ProductionFunction, name: str
) -> list[ProductionCurve]:
    """Return a curve for each zone, from one end of the zone to the other."""
    machine, last = production.plant.machines[name], point.planned_flows[name][:, None]
    if (
        point.flow_radius is None
        or machine.power_curve
        or (isinstance(machine, Pump) and machine.fixed_speed)
    ):
        return production.curves(name)
    wants_power = (point.power_worth >= 0) == (name in production.plant.units)
    is_straight = point.ordered_segments.get(name, np.zeros(len(last), bool))
    curves = []
    for zone in machine.zones:
        least, most = np.hsplit(production.flow_range(name, zone), 2)
        nearby = (last.clip(least, most) + point.flow_radius * most * _STEPS).clip(least, most)
        evenly = least + (most - least) * np.linspace(0, 1, len(_STEPS) + 2)[1:-1]
        flows = np.column_stack([least, np.where(last > 0.5 * least, nearby, evenly), most])
        powers = production.powers(name, flows)[0]
        in_order = _filling_in_order(flows, powers, wants_power, is_straight)
        curves.append(ProductionCurve(flows, in_order, False, power_limits_of(powers)))
    return curves


def _filling_in_order(flows: Floats, powers: Floats, wants_power: Mask, is_straight: Mask) -> Floats:
    """Bend a curve about its centre until each segment earns no more than the one before, so that it needs
    no binary variables. Where a limit has made a program skip a segment, the curve becomes its tangent.
    """
    widths, sign = np.diff(flows), np.where(wants_power, 1.0, -1.0)[:, None]
    slopes = np.where(widths > 1e-9, segment_slopes(flows, powers) * sign, np.nan)
    below, above = slopes[:, _CENTRE - 1 : _CENTRE], slopes[:, _CENTRE : _CENTRE + 1]
    tangent = np.nan_to_num((np.fmin(below, above) + np.fmax(below, above)) / 2)
    downward = np.fmax.accumulate(np.column_stack([tangent, slopes[:, _CENTRE - 1 :: -1]]), axis=1)[:, :0:-1]
    upward = np.fmin.accumulate(np.column_stack([tangent, slopes[:, _CENTRE:]]), axis=1)[:, 1:]
    bent = np.where(is_straight[:, None], tangent, np.column_stack([downward, upward])) * sign
    rises = np.column_stack([0 * tangent, np.cumsum(bent * widths, axis=1)])
    return rises - rises[:, [_CENTRE]] + powers[:, [_CENTRE]]

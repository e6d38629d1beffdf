"""Seeded watercourses such as a planner might have, each with a plan that holds. All data are made up.

The plan comes first, and the rest is fitted to it, so that hardly any river has to be thrown away:

1. Lay out the stations, and from the top down give each its inflow, waterways, machines and orders.
2. Simulate that plan with vast reservoirs, and size each reservoir to the swing that it shows.
3. Simulate again, fit reserves to that run, and call some of them.
4. Simulate a last time, and fit running times, limits and the position to that run.

To add a feature, write one function, list it in a table below, and name it in `features.py`. Each function
draws from a random stream of its own, so a new one does not reshuffle the others.
"""

from functools import lru_cache

import cascade_sim as cs
from realistic_rivers import limits, machines, market, sales, waterways
from realistic_rivers.draft import Draft
from realistic_rivers.spoiling import flooded, slip_in, sold_and_upset, spoilt, with_incurable

__all__ = ["candidate", "flooded", "realistic_case", "slip_in", "sold_and_upset", "spoilt", "with_incurable"]

FOR_EACH_STATION = (
    waterways.add_reservoir,
    waterways.add_travel_time,
    waterways.add_river_reach,
    waterways.add_local_inflow,
    waterways.add_side_reservoir,
    machines.add_plant,
    waterways.add_headrace_tunnel,
    waterways.add_creek_intake,
    waterways.add_twin_reservoir,
    waterways.add_tailrace_tunnel,
    waterways.add_bypass_gate,
    waterways.add_gate_by_opening,
    machines.add_units,
    machines.add_head_losses,
    machines.add_ramp_times,
    machines.add_pump,
    machines.add_start_costs,
    waterways.add_level_holding_gate,
    machines.add_outage,
    waterways.pass_water_on,
)
FITTED_TO_THE_PLAN = (market.add_reserves, sales.add_activations)
FITTED_TO_THE_RUN = (
    machines.fit_fixed_speed_orders,
    machines.fit_running_times,
    limits.add_groups,
    limits.add_reservoir_bounds,
    limits.add_junction_heads,
    limits.add_end_volumes,
    limits.add_flow_and_power_bounds,
    limits.add_ramp_limits,
    limits.add_ramp_rules,
    limits.add_level_ramp_rules,
    limits.add_deratings,
    limits.add_penalties,
    market.add_prices,
    market.add_water_values,
    sales.add_costs,
    sales.add_position,
)
MOST_ATTEMPTS = 10


def candidate(seed, attempt=0):
    """A river whose plan is meant to hold, but has not been checked."""
    draft = Draft(seed, attempt)
    draft.apply(waterways.lay_out_stations)
    for station in draft.stations:
        for step in FOR_EACH_STATION:
            draft.apply(step, station)
    draft.simulate()
    draft.apply(waterways.size_reservoirs)
    draft.apply(waterways.add_evaporation)  # Only now, as it goes by the area.
    draft.simulate()
    for step in FITTED_TO_THE_PLAN:
        draft.apply(step)
    if any("activation" in product for product in draft.fields["market"]["reserves"].values()):
        draft.simulate()
    for step in FITTED_TO_THE_RUN:
        draft.apply(step)
    return draft.case()


@lru_cache(maxsize=64)
def realistic_case(seed):
    """The seed's river, with a plan in which `cs.check` finds nothing."""
    for attempt in range(MOST_ATTEMPTS):
        case = candidate(seed, attempt)
        if (report := cs.check(case)).ok:
            return case
    raise AssertionError(f"seed {seed} gave no plan that holds; the last had: {report.findings[0]}")

"""The time of re-planning, and Table IV of Skjelbred and Kong for the flood example.

Usage: python benchmarks/replanning.py
"""

import time
import warnings
from collections.abc import Callable

from simulator import in_turns

import cascade_sim as cs

TRIPS = ("P4-G2 out for 3h", "P4 out for 2h")


def trips() -> None:
    week, flood = cs.example("nine-reservoirs"), cs.example("flood")
    cases = [cs.what_if(cs.example("intraday"), trip, now="09:45") for trip in TRIPS]
    jobs: list[Callable[[], object]] = [lambda: cs.simulate(week), lambda: cs.replan(flood)]
    jobs += [lambda case=case: cs.replan(case) for case in cases]  # type: ignore[misc]
    single_run, of_flood, *of_trips = in_turns(jobs, 9)
    print(f"replan of the flood: {of_flood:.2f} s, {of_flood / single_run:.0f} single runs")
    for trip, case, seconds in zip(TRIPS, cases, of_trips, strict=True):
        print(f'replan of "{trip}" in intraday: {seconds:.2f} s, {seconds / of_flood:.2f} times the flood')
        print(f"  {cs.replan(case).verdict}")


def table_iv() -> None:
    """The plan that M2 and M3 validate is the one that `replan` finds, in place of a planner's."""
    flood = cs.example("flood")
    flood = flood.updated({"market.energy_value": dict.fromkeys(flood.watercourse.reservoirs, 45)})
    fixed = cs.replan(flood).case
    everything = [*flood.watercourse.plants, *flood.watercourse.gates]
    methods: dict[str, Callable[[], cs.Report]] = {
        "M1, the MILP plans anew": lambda: cs.optimise(flood).report,
        "M2, the MILP with everything locked": lambda: cs.optimise(fixed, locked=everything).report,
        "M3, the simulator": lambda: cs.check(fixed),
    }
    print(f"the original plan spills {cs.check(flood).spill:.2f} Mm3")
    cs.check(fixed)
    for label, method in methods.items():
        began = time.process_time()
        report = method()
        seconds = time.process_time() - began
        print(
            f"{label}: {seconds:.3g} s, spill {report.spill:.4f} Mm3, {len(report.findings)} findings",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", cs.CaseWarning)
    trips()
    table_iv()

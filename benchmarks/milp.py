"""The MILP's time and agreement with the simulator.

Usage: python benchmarks/milp.py [week] [rivers] [year] [finland]   (default: all)
The textbook kernel, the real rivers and the Finnish prices are found in $CASCADE_SIM_SHARED, or ../shared.
"""

import os
import sys
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
from simulator import in_turns, textbook_run

import cascade_sim as cs

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("CASCADE_SIM_SHARED", ROOT.parent / "shared"))


def measure(
    label: str, case: cs.Case, yardstick: Callable[[], object] | None = None, **options: object
) -> float:
    """The `yardstick` is timed before and after, as the machine's speed varies."""
    cs.check(case)
    unit = in_turns([yardstick], 9, time.perf_counter)[0] if yardstick else np.nan
    began = time.perf_counter()
    plan = cs.optimise(case, "milp", **options)
    seconds, report = time.perf_counter() - began, plan.report
    ratio = ""
    if yardstick:
        ratio = f", {2 * seconds / (unit + in_turns([yardstick], 9, time.perf_counter)[0]):.0f} textbook runs"
    print(
        f"{label}: {seconds:.1f} s{ratio}, {plan.history.sizes['round']} rounds, value {report.value:,.0f}, "
        f"gap {plan.absolute_gap:,.0f} or {plan.gap:.2%}, {len(report.findings)} findings",
        flush=True,
    )
    return report.value


def main() -> None:
    wanted, data = sys.argv[1:] or ["week", "rivers", "year", "finland"], ROOT / "data/pumped-storage"
    yardstick = textbook_run(SHARED) if (SHARED / "bench/textbook.py").exists() else None
    cs.optimise(cs.example("nine-reservoirs").updated({"time.duration": "2h"}))  # Loads all that it needs.
    for name, worth in product(("nine-reservoirs", "flood"), (38, 45, 55)) if "week" in wanted else ():
        week = cs.example(name)
        week = week.updated({"market.energy_value": dict.fromkeys(week.watercourse.reservoirs, worth)})
        measure(f"{name}, water at {worth} per MWh", week, yardstick)
    for name in ("flowing-basin", "flowing-basin-flat-curves", "hydroenergy2") if "rivers" in wanted else ():
        if (path := SHARED / f"rivers/{name}.yaml").exists():
            measure(name, cs.load(path))
    if "year" in wanted:
        forecast = {"file": str(data / "price.csv"), "column": "forecast"}
        worth = []
        for label, overlays in (("with its pump", []), ("without", [data / "without-pump.yaml"])):
            case = cs.load(data / "with-pump.yaml", *overlays)
            worth.append(measure(f"a year {label}", case, window="14d", forecast_price=forecast))
        print(f"the pump adds {worth[0] / worth[1] - 1:.1%}")
    prices = SHARED / "series/entsoe_new_2024_FI.csv"
    if "finland" in wanted and not prices.exists():
        print(f"skipped: there is no {prices}")
    elif "finland" in wanted:
        case = cs.example("pumped-storage")
        inflow = cs.simulate(case).inflow.values[:, 0]
        real = {
            "time.start": "2024-01-01 01:00",
            "market.price": {"file": str(prices)},
            "inflow.Upper": inflow,
        }
        measure(
            "a year on Finland's prices of 2024",
            cs.load(data / "with-pump.yaml", changes=real),
            yardstick,
            window="14d",
        )


if __name__ == "__main__":
    main()

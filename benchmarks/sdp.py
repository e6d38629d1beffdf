"""SDP's time on the example maudal, and the study's experiments.

Usage: python benchmarks/sdp.py [reserves] [relaxed] [low]   (the time is always measured)
"""

import sys
import time

import numpy as np

import cascade_sim as cs

HOURS = np.tile([8, 12, 4], 364)


def timed(case: cs.Case, **options: object) -> tuple[cs.Plan, float]:
    began = time.perf_counter()
    plan = cs.optimise(case, "sdp", **options)
    return plan, time.perf_counter() - began


def mean(plan: cs.Plan, name: str) -> float:
    return float(plan.simulation[name].sum()) / plan.simulation.sizes["member"]


def speed(case: cs.Case) -> cs.Plan:
    timed(case.updated({"time.duration": "1w"}), paths=1)  # Compiles.
    plan, whole = timed(case, repeat=True)
    simulating = timed(case, strategy=plan)[1]
    history, gwh = plan.history, float((plan.simulation.power.sum("unit") * HOURS).sum("time").mean()) / 1e3
    print(
        f"{plan.strategy.sizes['volume']} volumes: {history.sizes['iteration']} "
        f"sweeps in {float(history.seconds.sum()):.0f} s "
        f"to a deviation of {float(history.deviation[-1]):.1f}, grid error "
        f"{plan.gap:.3%}; 100 years and the schedule "
        f"{simulating:.0f} s; all {whole:.0f} s; {gwh:.0f} GWh a year; {len(plan.report.findings)} findings"
    )
    return plan


def reserves(case: cs.Case, both: cs.Plan) -> None:
    alone = timed(case.updated({"market.reserves.FRR.max_sale": 0}), repeat=True)[0]
    shares = [
        (mean(both, "energy_profit") - mean(both, "costs")),
        mean(both, "reserve_profit"),
        mean(both, "profit"),
    ]
    print(
        "energy, reserves and both, of the profit with no reserves:",
        *(f"{s / mean(alone, 'profit'):.2%}" for s in shares),
    )


def relaxed(case: cs.Case, _: cs.Plan) -> None:
    """One year back from the same end value, and the same 100 paths with true on and off."""
    plans = {
        "relaxed": timed(case, relaxed=True)[0],
        "exact on the same volumes": timed(case, volumes=21)[0],
        "exact": timed(case)[0],
    }
    figures = {}
    for label, plan in plans.items():
        strategy, years = plan.strategy, plan.simulation
        probabilities = (strategy.price_probability * strategy.inflow_probability).fillna(0)
        figures[label] = {
            "mean water value": float(strategy.iteration_water_value.weighted(probabilities).mean()),
            "objective": plan.objective,
            "simulated": float((years.profit + years.end_worth).mean()),
        }
        print(
            f"{label}:",
            *(f"{name} {value:,.0f}," for name, value in figures[label].items()),
            f"sweep {float(plan.history.seconds.sum()):.1f} s",
        )
    for label in ("exact on the same volumes", "exact"):
        shares = (f"{name} {own / figures[label][name] - 1:+.2%}" for name, own in figures["relaxed"].items())
        print(f"relaxed against {label}:", ", ".join(shares))


def low(case: cs.Case, plan: cs.Plan) -> None:
    """An almost empty reservoir, and half the inflow of each simulated year."""
    inflow, dry = plan.simulation.stage_inflow, case.updated({"initial.volume.Myrvatn": 0.01})
    paths = {name: inflow.sel(source=name).values[:20] / 2 for name in inflow.source.values.tolist()}
    profits = {}
    for label, changes in (("with", {}), ("without", {"market.reserves.FRR.endurance": None})):
        years = timed(dry.updated(changes), paths=paths)[0].simulation
        sold, stored = years.reserve.sum(["product", "machine"]).values, years.volume.values[..., 0]
        needed = sold * 0.38 * 12 * 0.0036  # A MW takes at least 0.38 m3/s.
        profits[label] = float(years.profit.mean())
        unbacked = (needed > np.minimum(stored[:, 1:], stored[:, :-1]) + 1e-4) @ HOURS
        print(
            f"{label} the guarantee: reserve sold with no water behind it {unbacked.mean():.0f} h a year, "
            "reserve sales "
            f"{float(years.reserve_profit.sum('stage').mean()):,.0f}, "
            f"profit {profits[label]:,.0f}"
        )
    print(f"the guarantee costs {1 - profits['with'] / profits['without']:.2%} of the profit")


def main() -> None:
    case, experiments = cs.example("maudal"), {"reserves": reserves, "relaxed": relaxed, "low": low}
    plan = speed(case)
    for name in sys.argv[1:] or experiments:
        experiments[name](case, plan)


if __name__ == "__main__":
    main()

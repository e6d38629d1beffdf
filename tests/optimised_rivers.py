"""The MILP on realistic rivers that have a plan which holds. Every other one has a flood.

`python tests/optimised_rivers.py 200 10` tries 200 seeds with a time limit of 10 s, two at a time.
"""

import multiprocessing
import sys
import time
import warnings
from functools import partial
from statistics import median
from typing import NamedTuple

from realistic_rivers import flooded, realistic_case

import cascade_sim as cs


class Outcome(NamedTuple):
    seed: int
    holds: bool
    gain: float  # Over the river's own plan.
    is_the_rivers_own: bool
    seconds: float


def river(seed):
    case = realistic_case(seed)
    return flooded(case, seed) if seed % 2 else case


def outcome_of(seed, time_limit):
    with warnings.catch_warnings(action="ignore", category=cs.CaseWarning):
        own = cs.check(case := river(seed))
        assert own.ok, f"seed {seed}: {own.findings[0]}"
        began = time.perf_counter()
        report = cs.optimise(case, time_limit=time_limit).report
    is_own = any("the case's own is returned" in text for text in report.warnings)
    return Outcome(seed, report.ok, report.value - own.value, is_own, time.perf_counter() - began)


def main(count, time_limit):
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        outcomes = list(pool.imap(partial(outcome_of, time_limit=time_limit), range(count)))
    seconds = [each.seconds for each in outcomes]
    print(f"{count} rivers: median {median(seconds):.1f} s, longest {max(seconds):.1f} s")
    for label, seeds in (
        ("have findings", [each.seed for each in outcomes if not each.holds]),
        ("are worth less than the river's own plan", [each.seed for each in outcomes if each.gain < -0.01]),
        ("are the river's own plan", [each.seed for each in outcomes if each.is_the_rivers_own]),
    ):
        print(f"{len(seeds)} {label}", *seeds)


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]))

"""Strides beside single steps, on hard and on realistic rivers. The run with every step at 1 s is the answer.

`python tests/strided_rivers.py 500` tries 500 seeds.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
from random_rivers import random_case
from realistic_rivers import flooded, realistic_case

import cascade_sim as cs

NEAR_ENOUGH = {"Mm3": 1e-4, "m3/s": 0.01}


class Outcome(NamedTuple):
    seed: int
    errors: dict  # By unit, the largest of strides and that of single steps at 10 s.
    has_same_findings: bool
    steps_have_same_findings: bool
    residual: float

    @property
    def excess(self):
        """The strides' error as a multiple of what it may be."""
        return max(strides / max(steps, NEAR_ENOUGH[unit]) for unit, (strides, steps) in self.errors.items())


def river(seed):
    """Plain and hard, with networks and hard, and realistic with too much or too little water, in turns."""
    if seed % 4 < 2:
        return random_case(seed, networks=seed % 4 == 1)
    case = realistic_case(seed)
    if seed % 8 == 2:
        return flooded(case, seed)
    factor = np.random.default_rng(seed).choice([0, 1, 4, 20])
    inflow = {
        name: factor * each.timeline(case.horizon).means(case.horizon.edges)
        for name, each in case.inflow.items()
    }
    return case.replaced(inflow=inflow)


def largest_difference(result, answer, unit):
    names = [
        name
        for name, variable in answer.items()
        if variable.attrs.get("units") == answer["volume" if unit == "Mm3" else "spill"].attrs["units"]
        and variable.size
        and {"time", "instant"} & set(variable.dims)
    ]
    return max(float(abs(result[name].values - answer[name].values).max()) for name in names)


def faults_in(report):
    return {(finding.kind, finding.object) for finding in report.findings}


def outcome_of(seed):
    with warnings.catch_warnings(action="ignore", category=cs.CaseWarning):
        case = river(seed)
        answer = cs.check(case, step="1s", every_step=True)
        steps, strides = cs.check(case, every_step=True), cs.check(case)
    errors = {
        unit: tuple(largest_difference(each.result, answer.result, unit) for each in (strides, steps))
        for unit in NEAR_ENOUGH
    }
    return Outcome(
        seed,
        errors,
        faults_in(strides) == faults_in(answer),
        faults_in(steps) == faults_in(answer),
        strides.result.balance_residual,
    )


def main(count):
    outcomes = []
    for seed in range(count):
        try:
            outcomes.append(outcome_of(seed))
        except cs.InputError as error:
            print(f"seed {seed} has no answer: {error}")
    print(f"{len(outcomes)} rivers; the largest balance residual is {max(o.residual for o in outcomes):.0e}")
    for unit in NEAR_ENOUGH:
        for label, errors in zip(
            ("strides", "steps"), np.transpose([o.errors[unit] for o in outcomes]), strict=True
        ):
            median, most = np.quantile(errors, [0.5, 0.9])
            print(f"error of {label} in {unit}: median {median:.1e}, 90% under {most:.1e}")
    for label, found in (
        (
            "are further off than allowed",
            [f"{o.seed} ({o.excess:.3g} times)" for o in outcomes if o.excess > 1 + 1e-6],
        ),
        ("have other findings with strides", [o.seed for o in outcomes if not o.has_same_findings]),
        ("have other findings with steps", [o.seed for o in outcomes if not o.steps_have_same_findings]),
    ):
        print(f"{len(found)} {label}", *found)


if __name__ == "__main__":
    main(int(sys.argv[1]))

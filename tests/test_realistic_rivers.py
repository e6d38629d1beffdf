"""The generator of realistic rivers is a yardstick, so it must be true itself."""

from collections import Counter

import numpy as np
import pytest
from realistic_rivers import candidate, realistic_case, slip_in, with_incurable
from realistic_rivers.clock import Clock
from realistic_rivers.features import features_of
from realistic_rivers.spoiling import orders_in, totals

import cascade_sim as cs

SEEDS = range(60)


def test_every_feature_occurs_and_few_rivers_are_rejected():
    # Were many rejected, the features that are hard to fit would vanish, and so would false findings.
    accepted = [case for case in map(candidate, SEEDS) if cs.check(case).ok]
    assert len(accepted) >= 0.95 * len(SEEDS)
    counts = Counter()
    for case in accepted:
        counts.update({name: int(present) for name, present in features_of(case).items()})
    assert [name for name, count in counts.items() if count == 0] == []
    assert counts.total() / len(accepted) > 20  # Each river mixes many.


def test_a_seed_always_gives_the_same_river(tmp_path):
    for name in ("first.yaml", "second.yaml"):
        cs.save(candidate(3), tmp_path / name)
    assert (tmp_path / "first.yaml").read_text() == (tmp_path / "second.yaml").read_text()
    assert cs.check(cs.load(tmp_path / "first.yaml")).ok


@pytest.mark.parametrize("seed", range(5))
def test_a_spoilt_plan_differs_in_one_order_over_one_stretch(seed):
    case = realistic_case(seed)
    slip, clock = slip_in(case, seed), Clock(case.horizon.edges)
    broken = slip.made_in(case)
    assert not cs.check(broken).ok
    for key, name in orders_in(case):
        before, after = (
            clock.by_minute(getattr(each.schedule, key)[name], case.horizon) for each in (case, broken)
        )
        may_differ = clock.during(slip.start, slip.end) & (name == slip.object)
        assert np.array_equal(before[~may_differ], after[~may_differ])


@pytest.mark.parametrize("seed", range(5))
def test_a_partly_curable_plan_has_findings_of_both_sorts(seed):
    trouble = with_incurable(realistic_case(seed), seed)
    incurable = set(totals(cs.check(trouble.known_best)))
    assert incurable
    assert incurable < set(totals(cs.check(trouble.case)))

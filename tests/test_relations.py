"""A quick sample of the relations. `benchmarks/relations.py` runs them over hundreds of seeds."""

import pytest
from relations import RELATIONS

# Between them these rivers have most features. The relations of a seed share its cases and fixes.
SEEDS = range(12)


@pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")
@pytest.mark.parametrize("relation", RELATIONS.values(), ids=lambda relation: relation.__name__)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_relation_holds(seed, relation, request):
    if (seed, relation) == (8, RELATIONS["b"]):
        reason = "a unit that goes by flow is called across the cut, as docs/results.md describes"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    relation(seed)

"""Courses that prices and inflow may take: sampled, historical, given, or the case's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cascade_sim.errors import InputError, listed, suggestion
from cascade_sim.formulation.program import Indices
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel


@dataclass(frozen=True)
class Paths:
    """By path and stage: the values by market and by source, and the nodes whose future they have."""

    labels: np.ndarray
    price: Floats
    inflow: Floats
    price_node: Indices
    inflow_node: Indices

    def __len__(self) -> int:
        return len(self.labels)


def sampled(
    uncertainty: UncertaintyModel, count: int, rng: np.random.Generator, consecutive: bool = False
) -> Paths:
    for_price, for_inflow = rng.spawn(2)
    price = uncertainty.price.sample(count, for_price, consecutive)
    if isinstance(uncertainty.inflow, MarkovChain):
        nodes = uncertainty.inflow.sample(count, for_inflow, consecutive)
        inflow = uncertainty.inflow.along(nodes)
    else:
        nodes, inflow = np.zeros_like(price), uncertainty.inflow.sample(count, for_inflow)
    return Paths(np.arange(1, count + 1), uncertainty.price.along(price), inflow, price, nodes)


def likeliest(uncertainty: UncertaintyModel) -> Paths:
    """Of an autoregression, in which every path is as likely as any other, this is the mean."""
    price = uncertainty.price.likeliest()[None]
    if isinstance(uncertainty.inflow, MarkovChain):
        nodes = uncertainty.inflow.likeliest()[None]
        inflow = uncertainty.inflow.along(nodes)
    else:
        nodes, inflow = np.zeros_like(price), uncertainty.inflow.expected()
    return Paths(np.ones(1, int), uncertainty.price.along(price), inflow, price, nodes)


def _with_values(
    uncertainty: UncertaintyModel, paths: Paths, labels: np.ndarray, price: Floats, inflow: Floats
) -> Paths:
    """Put values in the place of those of some paths, wherever they are not NaN."""
    prices, inflows = (
        np.where(np.isnan(new), old, new) for new, old in ((price, paths.price), (inflow, paths.inflow))
    )
    price_node, inflow_node = paths.price_node, paths.inflow_node
    if not np.isnan(price).all():
        price_node = uncertainty.price.nearest(prices)
    if isinstance(uncertainty.inflow, MarkovChain) and not np.isnan(inflow).all():
        inflow_node = uncertainty.inflow.nearest(inflows)
    return Paths(labels, prices, inflows, price_node, inflow_node)


def _blank(uncertainty: UncertaintyModel, count: int) -> tuple[Floats, Floats]:
    price, inflow = (
        np.full((count, len(uncertainty.stages), len(each)), np.nan)
        for each in (uncertainty.markets, uncertainty.sources)
    )
    return price, inflow


def _as_levels(uncertainty: UncertaintyModel, market: int, means: Floats) -> Floats:
    """The values that, with the profile, give these means by stage."""
    shape = uncertainty.stages.means(uncertainty.profiles[:, market])
    return uncertainty.as_sold(market, np.divide(means, shape, 0 * means, where=shape != 0))


def case_path(uncertainty: UncertaintyModel) -> Paths:
    """The case's own prices and inflow, and the likeliest where it has none."""
    (price, inflow), stages = _blank(uncertainty, 1), uncertainty.stages
    for column, name in enumerate(uncertainty.markets):
        if name in uncertainty.uncertain_markets and (values := uncertainty.own_price(name)) is not None:
            price[0, :, column] = _as_levels(uncertainty, column, stages.means(values))
    for column, name in enumerate(uncertainty.sources):
        if (values := uncertainty.by_period(uncertainty.case.inflow.get(name))) is not None:
            inflow[0, :, column] = stages.means(values)
    return _with_values(uncertainty, likeliest(uncertainty), np.ones(1, int), price, inflow)


def historical(
    uncertainty: UncertaintyModel, rng: np.random.Generator, consecutive: bool, notes: list[str]
) -> Paths:
    """Every year or scenario that is whole in the inflow records or, with none, in those of the price."""
    leading = uncertainty.inflow_records or list(uncertainty.price_records.values())[:1]
    labels = [
        label
        for label in (leading[0].paths if leading else ())
        if not any(np.isnan(s.means(label)[1:]).any() for s in leading)
    ]
    if not labels:
        raise InputError(
            "paths=history needs a history or scenarios that cover the whole horizon at least once"
        )
    price, inflow = _blank(uncertainty, len(labels))
    for row, label in enumerate(labels):
        for column, source in uncertainty.price_records.items():
            price[row, :, column] = uncertainty.as_sold(column, source.means(label)[1:])
        for column, source in enumerate(uncertainty.inflow_records):
            inflow[row, :, column] = source.means(label)[1:]
    columns = [uncertainty.markets.index(name) for name in uncertainty.uncertain_markets]
    if lacking := np.isnan(price[..., columns]).any(axis=(1, 2)).sum():
        notes.append(
            f"{lacking} of the {len(labels)} historical paths lack prices, which are sampled where they do"
        )
    if uncertainty.sources and not uncertainty.inflow_records:
        notes.append("the inflow has no history, so it is sampled")
    return _with_values(
        uncertainty, sampled(uncertainty, len(labels), rng, consecutive), np.array(labels), price, inflow
    )


def given(
    uncertainty: UncertaintyModel, named: Mapping[str, Any], rng: np.random.Generator, consecutive: bool
) -> Paths:
    """`named` has stage means by path, under "price", a reserve product or a source. The rest is sampled."""
    markets = {name or "price": uncertainty.markets.index(name) for name in uncertainty.uncertain_markets}
    known, arrays = [*markets, *uncertainty.sources], {}
    for name, values in named.items():
        if name not in known:
            hint = suggestion(str(name), known) or f" Uncertain are {listed(known, 12) or 'none'}."
            raise InputError(f'paths names "{name}", which is not uncertain in this case.{hint}')
        try:
            arrays[name] = np.atleast_2d(np.array(values, float))
        except (TypeError, ValueError):
            arrays[name] = np.zeros((0, 0))
    count = max(map(len, arrays.values()), default=0)
    if not count or any(
        a.shape != (count, len(uncertainty.stages)) or not np.isfinite(a).all() for a in arrays.values()
    ):
        raise InputError(
            f"paths needs, for each name, equally many lists of {len(uncertainty.stages)} numbers: "
            "one a stage"
        )
    price, inflow = _blank(uncertainty, count)
    for name, array in arrays.items():
        if name in markets:
            price[..., markets[name]] = _as_levels(uncertainty, markets[name], array)
        else:
            inflow[..., uncertainty.sources.index(name)] = array
    if not isinstance(uncertainty.inflow, MarkovChain):
        _scale_twins(uncertainty.sources, uncertainty.inflow.mixing, inflow)
    return _with_values(
        uncertainty, sampled(uncertainty, count, rng, consecutive), np.arange(1, count + 1), price, inflow
    )


def _scale_twins(sources: list[str], mixing: Floats, inflow: Floats) -> None:
    """Series that share a state cannot part, so one that is given sets the others."""
    for shares in mixing:
        twins = np.flatnonzero(shares)
        if not len(stated := [twin for twin in twins if not np.isnan(inflow[0, 0, twin])]):
            continue
        scaled = inflow[..., stated[:1]] * shares / shares[stated[0]]
        if not np.allclose(inflow[..., stated], scaled[..., stated], rtol=1e-3):
            raise InputError(
                f"the inflows to {listed(sources[twin] for twin in stated)} differ only in scale, so paths "
                "must keep their ratio. Give one of them"
            )
        inflow[..., twins] = scaled[..., twins]


def prices_along(uncertainty: UncertaintyModel, paths: Paths) -> Floats:
    """Return what is paid by path, period and market. What is sold ahead has the stage before's price."""
    levels = paths.price.copy()
    for column in map(uncertainty.markets.index, uncertainty.sold_ahead):
        levels[:, 1:, column] = paths.price[:, :-1, column]
    return levels[:, uncertainty.stages.of_period] * uncertainty.profiles


def deterministic_case(uncertainty: UncertaintyModel, path: Paths) -> Case:
    """Return the case with no uncertainty, and this path where it has no price or inflow of its own."""
    case, prices = uncertainty.case, prices_along(uncertainty, path)[0]
    changes: dict[str, Any] = {"market": {"reserves": {}}, "inflow": {}}
    for column, name in enumerate(uncertainty.markets):
        if name in uncertainty.uncertain_markets and uncertainty.own_price(name) is None:
            market = changes["market"] if name is None else changes["market"]["reserves"].setdefault(name, {})
            market["price"] = prices[:, column]
    for column, name in enumerate(uncertainty.sources):
        if name not in case.inflow:
            changes["inflow"][name] = path.inflow[0, uncertainty.stages.of_period, column]
    return case.replaced(uncertainty=None).updated(changes)

"""Courses that prices and inflow may take: sampled, historical, given, or the case's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cascade_sim.errors import InputError, listed, suggestion
from cascade_sim.formulation.program import Indices
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats
from optim.uncertainty.chains import Chain
from optim.uncertainty.future import Future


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


def sampled(future: Future, count: int, rng: np.random.Generator, consecutive: bool = False) -> Paths:
    for_price, for_inflow = rng.spawn(2)
    price = future.price.sample(count, for_price, consecutive)
    if isinstance(future.inflow, Chain):
        nodes = future.inflow.sample(count, for_inflow, consecutive)
        inflow = future.inflow.along(nodes)
    else:
        nodes, inflow = np.zeros_like(price), future.inflow.sample(count, for_inflow)
    return Paths(np.arange(1, count + 1), future.price.along(price), inflow, price, nodes)


def likeliest(future: Future) -> Paths:
    """Of an autoregression, in which every path is as likely as any other, this is the mean."""
    price = future.price.likeliest()[None]
    if isinstance(future.inflow, Chain):
        nodes = future.inflow.likeliest()[None]
        inflow = future.inflow.along(nodes)
    else:
        nodes, inflow = np.zeros_like(price), future.inflow.expected()
    return Paths(np.ones(1, int), future.price.along(price), inflow, price, nodes)


def _with_values(future: Future, paths: Paths, labels: np.ndarray, price: Floats, inflow: Floats) -> Paths:
    """Put values in the place of those of some paths, wherever they are not NaN."""
    prices, inflows = (
        np.where(np.isnan(new), old, new) for new, old in ((price, paths.price), (inflow, paths.inflow))
    )
    price_node, inflow_node = paths.price_node, paths.inflow_node
    if not np.isnan(price).all():
        price_node = future.price.nearest(prices)
    if isinstance(future.inflow, Chain) and not np.isnan(inflow).all():
        inflow_node = future.inflow.nearest(inflows)
    return Paths(labels, prices, inflows, price_node, inflow_node)


def _blank(future: Future, count: int) -> tuple[Floats, Floats]:
    price, inflow = (
        np.full((count, len(future.stages), len(each)), np.nan) for each in (future.markets, future.sources)
    )
    return price, inflow


def _as_levels(future: Future, market: int, means: Floats) -> Floats:
    """The values that, with the profile, give these means by stage."""
    shape = future.stages.means(future.shapes[:, market])
    return future.as_sold(market, np.divide(means, shape, 0 * means, where=shape != 0))


def own(future: Future) -> Paths:
    """The case's own prices and inflow, and the likeliest where it has none."""
    (price, inflow), stages = _blank(future, 1), future.stages
    for column, name in enumerate(future.markets):
        if name in future.uncertain and (values := future.own_price(name)) is not None:
            price[0, :, column] = _as_levels(future, column, stages.means(values))
    for column, name in enumerate(future.sources):
        if (values := future.by_period(future.case.inflow.get(name))) is not None:
            inflow[0, :, column] = stages.means(values)
    return _with_values(future, likeliest(future), np.ones(1, int), price, inflow)


def historical(future: Future, rng: np.random.Generator, consecutive: bool, notes: list[str]) -> Paths:
    """Every year or scenario that is whole in the inflow records or, with none, in those of the price."""
    leading = future.inflow_records or list(future.price_records.values())[:1]
    labels = [
        label
        for label in (leading[0].paths if leading else ())
        if not any(np.isnan(s.means(label)[1:]).any() for s in leading)
    ]
    if not labels:
        raise InputError(
            "paths=history needs a history or scenarios that cover the whole horizon at least once"
        )
    price, inflow = _blank(future, len(labels))
    for row, label in enumerate(labels):
        for column, source in future.price_records.items():
            price[row, :, column] = future.as_sold(column, source.means(label)[1:])
        for column, source in enumerate(future.inflow_records):
            inflow[row, :, column] = source.means(label)[1:]
    columns = [future.markets.index(name) for name in future.uncertain]
    if lacking := np.isnan(price[..., columns]).any(axis=(1, 2)).sum():
        notes.append(
            f"{lacking} of the {len(labels)} historical paths lack prices, which are sampled where they do"
        )
    if future.sources and not future.inflow_records:
        notes.append("the inflow has no history, so it is sampled")
    return _with_values(
        future, sampled(future, len(labels), rng, consecutive), np.array(labels), price, inflow
    )


def given(future: Future, named: Mapping[str, Any], rng: np.random.Generator, consecutive: bool) -> Paths:
    """`named` has stage means by path, under "price", a reserve product or a source. The rest is sampled."""
    markets = {name or "price": future.markets.index(name) for name in future.uncertain}
    known, arrays = [*markets, *future.sources], {}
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
        a.shape != (count, len(future.stages)) or not np.isfinite(a).all() for a in arrays.values()
    ):
        raise InputError(
            f"paths needs, for each name, equally many lists of {len(future.stages)} numbers: one a stage"
        )
    price, inflow = _blank(future, count)
    for name, array in arrays.items():
        if name in markets:
            price[..., markets[name]] = _as_levels(future, markets[name], array)
        else:
            inflow[..., future.sources.index(name)] = array
    if not isinstance(future.inflow, Chain):
        _scale_twins(future.sources, future.inflow.mixing, inflow)
    return _with_values(
        future, sampled(future, count, rng, consecutive), np.arange(1, count + 1), price, inflow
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


def prices_along(future: Future, paths: Paths) -> Floats:
    """Return what is paid by path, period and market. What is sold ahead has the stage before's price."""
    levels = paths.price.copy()
    for column in map(future.markets.index, future.ahead):
        levels[:, 1:, column] = paths.price[:, :-1, column]
    return levels[:, future.stages.of_period] * future.shapes


def completed(future: Future, path: Paths) -> Case:
    """Return the case with no uncertainty, and this path where it has no price or inflow of its own."""
    case, prices = future.case, prices_along(future, path)[0]
    changes: dict[str, Any] = {"market": {"reserves": {}}, "inflow": {}}
    for column, name in enumerate(future.markets):
        if name in future.uncertain and future.own_price(name) is None:
            market = changes["market"] if name is None else changes["market"]["reserves"].setdefault(name, {})
            market["price"] = prices[:, column]
    for column, name in enumerate(future.sources):
        if name not in case.inflow:
            changes["inflow"][name] = path.inflow[0, future.stages.of_period, column]
    return case.replaced(uncertainty=None).updated(changes)

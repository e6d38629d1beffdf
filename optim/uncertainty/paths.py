"""Paths that prices and inflow may take: sampled, historical, given, or the case's own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cascade_sim.toolkit.formulation import Indices
from cascade_sim.toolkit.model import Case, Floats
from cascade_sim.toolkit.support import InputError, listed, suggestion
from optim.uncertainty.autoregression import Autoregression
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel


@dataclass(frozen=True)
class Paths:
    """All but the labels are by path and stage. The nodes are those whose future the values have."""

    labels: NDArray[np.int64]  # A number or a year for each path.
    price: Floats  # Also by market. A period's price is this x its profile.
    inflow: Floats  # m3/s, also by source.
    price_node: Indices
    inflow_node: Indices

    def __len__(self) -> int:
        return len(self.labels)


def sample_paths(
    uncertainty: UncertaintyModel, count: int, rng: np.random.Generator, consecutive: bool = False
) -> Paths:
    """Each `consecutive` path goes on from the nodes in which the one before it ended."""
    price_rng, inflow_rng = rng.spawn(2)
    price_nodes = uncertainty.price.sample(count, price_rng, consecutive)
    if isinstance(uncertainty.inflow, MarkovChain):
        inflow_nodes = uncertainty.inflow.sample(count, inflow_rng, consecutive)
        inflow = uncertainty.inflow.values_along(inflow_nodes)
    else:
        inflow_nodes = np.zeros_like(price_nodes)
        inflow = uncertainty.inflow.sample(count, inflow_rng)
    price = uncertainty.price.values_along(price_nodes)
    return Paths(np.arange(1, count + 1), price, inflow, price_nodes, inflow_nodes)


def most_likely_path(uncertainty: UncertaintyModel) -> Paths:
    """Of an autoregression, in which every path is as likely as any other, this is the mean."""
    price_nodes = uncertainty.price.most_likely_nodes()[None]
    if isinstance(uncertainty.inflow, MarkovChain):
        inflow_nodes = uncertainty.inflow.most_likely_nodes()[None]
        inflow = uncertainty.inflow.values_along(inflow_nodes)
    else:
        inflow_nodes = np.zeros_like(price_nodes)
        inflow = uncertainty.inflow.means[None]
    price = uncertainty.price.values_along(price_nodes)
    return Paths(np.ones(1, int), price, inflow, price_nodes, inflow_nodes)


def case_path(uncertainty: UncertaintyModel) -> Paths:
    """The case's own prices and inflow, and the most likely where it has none."""
    price, inflow = _unknown_values(uncertainty, 1)
    for column, market in enumerate(uncertainty.markets):
        if market in uncertainty.uncertain_markets and (values := uncertainty.case_price(market)) is not None:
            price[0, :, column] = _as_node_values(uncertainty, column, uncertainty.stages.means(values))
    for column, source in enumerate(uncertainty.sources):
        if (values := uncertainty.by_period(uncertainty.case.inflow.get(source))) is not None:
            inflow[0, :, column] = uncertainty.stages.means(values)
    return _overlaid(uncertainty, most_likely_path(uncertainty), price, inflow)


def historical_paths(uncertainty: UncertaintyModel, rng: np.random.Generator, consecutive: bool) -> Paths:
    """Every year or scenario that is whole in the inflow records or, with none, in those of the price."""
    leading = uncertainty.inflow_records or list(uncertainty.price_records.values())[:1]
    candidates = leading[0].paths if leading else {}
    labels = [
        label for label in candidates if not any(np.isnan(record.means(label)).any() for record in leading)
    ]
    if not labels:
        raise InputError(
            "paths=history needs a history or scenarios that cover the whole horizon at least once"
        )

    price, inflow = _unknown_values(uncertainty, len(labels))
    for row, label in enumerate(labels):
        for column, record in uncertainty.price_records.items():
            price[row, :, column] = uncertainty.at_stage_of_sale(column, record.means(label))
        for column, record in enumerate(uncertainty.inflow_records):
            inflow[row, :, column] = record.means(label)

    uncertain_columns = [uncertainty.markets.index(market) for market in uncertainty.uncertain_markets]
    if lacking := np.isnan(price[..., uncertain_columns]).any(axis=(1, 2)).sum():
        uncertainty.notes.append(
            f"{lacking} of the {len(labels)} historical paths lack prices, which are sampled where they do"
        )
    if uncertainty.sources and not uncertainty.inflow_records:
        uncertainty.notes.append("the inflow has no history, so it is sampled")
    sampled = sample_paths(uncertainty, len(labels), rng, consecutive)
    return replace(_overlaid(uncertainty, sampled, price, inflow), labels=np.array(labels))


def given_paths(
    uncertainty: UncertaintyModel, named: Mapping[str, object], rng: np.random.Generator, consecutive: bool
) -> Paths:
    """`named` has stage means by path, under "price", a reserve product or a source. The rest is sampled."""
    columns = {
        market or "price": uncertainty.markets.index(market) for market in uncertainty.uncertain_markets
    }
    tables = _as_tables(named, [*columns, *uncertainty.sources], len(uncertainty.stages))
    count = max(map(len, tables.values()))
    price, inflow = _unknown_values(uncertainty, count)
    for name, table in tables.items():
        if name in columns:
            price[..., columns[name]] = _as_node_values(uncertainty, columns[name], table)
        else:
            inflow[..., uncertainty.sources.index(name)] = table
    if isinstance(uncertainty.inflow, Autoregression):
        _fill_proportional_series(uncertainty.sources, uncertainty.mixing, inflow)
    return _overlaid(uncertainty, sample_paths(uncertainty, count, rng, consecutive), price, inflow)


def _as_tables(named: Mapping[str, object], known: list[str], stage_count: int) -> dict[str, Floats]:
    """Check the user's paths, and return each name's by path and stage."""
    tables = {}
    for name, values in named.items():
        if name not in known:
            hint = suggestion(str(name), known) or f" Uncertain are {listed(known, 12) or 'none'}."
            raise InputError(f'paths names "{name}", which is not uncertain in this case.{hint}')
        try:
            tables[name] = np.atleast_2d(np.array(values, float))
        except (TypeError, ValueError):
            tables[name] = np.zeros((0, 0))
    count = max(map(len, tables.values()), default=0)
    are_sound = all(
        table.shape == (count, stage_count) and np.isfinite(table).all() for table in tables.values()
    )
    if not count or not are_sound:
        raise InputError(
            f"paths needs, for each name, equally many lists of {stage_count} numbers: one a stage"
        )
    return tables


def _fill_proportional_series(sources: list[str], mixing: Floats, inflow: Floats) -> None:
    """Series that share a driver cannot part, so one that is given sets the others."""
    for scales in mixing:
        sharing = np.flatnonzero(scales)
        given = [source for source in sharing if not np.isnan(inflow[0, 0, source])]
        if not given:
            continue
        scaled = inflow[..., given[:1]] * scales / scales[given[0]]
        if not np.allclose(inflow[..., given], scaled[..., given], rtol=1e-3):
            raise InputError(
                f"the inflows to {listed(sources[source] for source in given)} differ only in scale, so "
                "paths must keep their ratio. Give one of them"
            )
        inflow[..., sharing] = scaled[..., sharing]


def _unknown_values(uncertainty: UncertaintyModel, count: int) -> tuple[Floats, Floats]:
    """Return prices and inflow for so many paths, all NaN."""
    shape = (count, len(uncertainty.stages))
    return np.full((*shape, len(uncertainty.markets)), np.nan), np.full(
        (*shape, len(uncertainty.sources)), np.nan
    )


def _as_node_values(uncertainty: UncertaintyModel, column: int, mean_prices: Floats) -> Floats:
    """Return the values that, with a market's profile, give these mean prices by stage."""
    mean_profile = uncertainty.stages.means(uncertainty.profiles[:, column])
    values = np.divide(mean_prices, mean_profile, 0 * mean_prices, where=mean_profile != 0)
    return uncertainty.at_stage_of_sale(column, values)


def _overlaid(uncertainty: UncertaintyModel, paths: Paths, price: Floats, inflow: Floats) -> Paths:
    """Put these values in the paths wherever they are not NaN, and move to the nodes nearest to them."""
    if not np.isnan(price).all():
        price = np.where(np.isnan(price), paths.price, price)
        paths = replace(paths, price=price, price_node=uncertainty.price.nearest_nodes(price))
    if not np.isnan(inflow).all():
        paths = replace(paths, inflow=np.where(np.isnan(inflow), paths.inflow, inflow))
        if isinstance(uncertainty.inflow, MarkovChain):
            paths = replace(paths, inflow_node=uncertainty.inflow.nearest_nodes(paths.inflow))
    return paths


def prices_along(uncertainty: UncertaintyModel, paths: Paths) -> Floats:
    """Return what is paid by path, period and market. What is sold ahead has the stage before's price."""
    values = paths.price.copy()
    for column in map(uncertainty.markets.index, uncertainty.sold_ahead):
        values[:, 1:, column] = paths.price[:, :-1, column]
    return values[:, uncertainty.stages.of_period] * uncertainty.profiles


def deterministic_case(uncertainty: UncertaintyModel, path: Paths) -> Case:
    """Return the case with no uncertainty, and this path where it has no price or inflow of its own."""
    case, prices = uncertainty.case, prices_along(uncertainty, path)[0]
    lacking = {
        market: prices[:, column]
        for column, market in enumerate(uncertainty.markets)
        if market in uncertainty.uncertain_markets and uncertainty.case_price(market) is None
    }
    energy = {"price": lacking.pop(None)} if None in lacking else {}
    reserves = {product: {"price": price} for product, price in lacking.items()}
    inflow = {
        source: path.inflow[0, uncertainty.stages.of_period, column]
        for column, source in enumerate(uncertainty.sources)
        if source not in case.inflow
    }
    return case.replaced(uncertainty=None).updated(
        {"market": {"reserves": reserves, **energy}, "inflow": inflow}
    )

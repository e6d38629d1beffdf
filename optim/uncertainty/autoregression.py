"""Inflow as a seasonal autoregression: (base + carry x the stage before) x a noise factor with mean 1.

It is linear in the inflow before, as cuts need, and never negative. Each stage gets the data's mean, variance
and covariance with the stage before.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cascade_sim.model.series import Floats

_TURNS, _LEAST_FACTOR = 10, 0.05


@dataclass(frozen=True)
class Autoregression:
    """Series that differ only in scale share one driver: inflow = drivers @ `mixing`."""

    mixing: Floats
    base: Floats  # by stage and driver
    carry: Floats
    noise: Floats  # by stage, term and driver; the terms are equally likely
    start: Floats

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Return inflow by path, stage and source."""
        terms = rng.integers(self.noise.shape[1], size=(count, len(self.base)))
        return self._along(self.noise[np.arange(len(self.base)), terms])

    def expected(self) -> Floats:
        return self._along(np.ones((1, *self.base.shape)))

    def _along(self, factors: Floats) -> Floats:
        drivers, now = np.empty_like(factors), self.start
        for stage in range(len(self.base)):
            now = drivers[:, stage] = (self.base[stage] + self.carry[stage] * now) * factors[:, stage]
        return drivers @ self.mixing


def autoregression(samples: Floats, terms: int, before: Floats | None) -> Autoregression:
    """`samples` are by path, stage and source, from the stage before the first."""
    samples = np.where(np.isnan(samples).any(axis=2, keepdims=True), np.nan, samples.clip(0))
    mixing = _mixing(samples)
    drivers = samples @ np.linalg.pinv(mixing)
    if np.isnan(drivers[:, 0]).all():  # Scenarios begin at the start, so nothing is carried into it.
        drivers[:, 0] = np.nanmean(drivers[:, 1], axis=0)
    mean = np.nanmean(drivers, axis=0)
    centred = drivers - mean
    covariance = np.nanmean(centred[..., None] * centred[..., None, :], axis=0)
    variance = covariance.diagonal(axis1=1, axis2=2)
    lagged = centred[:, 1:] * centred[:, :-1]
    lagged = np.nansum(lagged, axis=0) / (~np.isnan(lagged)).sum(axis=0).clip(1)
    most = np.minimum(mean[1:] / mean[:-1].clip(1e-12), np.sqrt(variance[1:] / variance[:-1].clip(1e-12)))
    carry = (lagged / variance[:-1].clip(1e-12)).clip(0, most)
    carry[0] *= before is not None  # With nothing known of the stage before, the first has its whole spread.
    noise = []
    for stage, factors in enumerate(carry):
        carried = np.outer(factors, factors) * covariance[stage]
        second_moment = np.outer(mean[stage + 1], mean[stage + 1]) + carried
        noise.append(_noise((covariance[stage + 1] - carried) / second_moment.clip(1e-12), terms, stage))
    start = mean[0] if before is None else before.clip(0) @ np.linalg.pinv(mixing)
    return Autoregression(mixing, (mean[1:] - carry * mean[:-1]).clip(0), carry, np.array(noise), start)


def _mixing(samples: Floats) -> Floats:
    sizes = np.nanmean(samples, axis=(0, 1)).clip(1e-9)
    shapes = np.nan_to_num(samples / sizes).reshape(-1, len(sizes)).T
    twins = np.array(
        [next(k for k, other in enumerate(shapes) if np.allclose(shape, other, 1e-6)) for shape in shapes]
    )
    return (np.unique(twins)[:, None] == twins) * sizes


def _noise(covariance: Floats, terms: int, stage: int) -> Floats:
    """Near-lognormal factors with mean 1 and these variances, correlated as nearly as few terms allow."""
    drivers = len(covariance)
    if terms == 1:
        return np.ones((1, drivers))
    rng, quantiles = np.random.default_rng(stage), ndtri((np.arange(terms) + 0.5) / terms)
    scores = np.column_stack([quantiles, *(rng.permutation(quantiles) for _ in range(drivers - 1))])
    if drivers < terms:
        scores = np.linalg.qr(np.column_stack([np.ones(terms), scores]))[0][:, 1:]
    logs = np.log1p(covariance.clip(-0.99))
    sizes, axes = np.linalg.eigh(logs)
    scores = scores @ (axes * np.sqrt(sizes.clip(0)))[:, ::-1].T
    factors = _spread(scores, covariance.diagonal())
    if drivers > 1:  # Skewing so few terms upsets their correlations, so they are turned back.
        wanted = _root(covariance)
        for _ in range(_TURNS):
            apart = (factors - factors.mean(axis=0)) @ np.linalg.pinv(
                _root(np.cov(factors.T, bias=True)), 1e-6
            )
            factors = (1 + apart @ wanted).clip(_LEAST_FACTOR)
        logs = np.log(factors)
        factors = _spread(logs - logs.mean(axis=0), covariance.diagonal())
    return factors[np.argsort(factors.sum(axis=1), kind="stable")]


def _root(matrix: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(matrix)
    return axes * np.sqrt(sizes.clip(0)) @ axes.T


def _spread(scores: Floats, variances: Floats) -> Floats:
    """Turn scores into factors with mean 1 and these variances."""
    scores = scores / scores.std(axis=0).clip(1e-12)
    low, high = np.zeros(len(variances)), np.full(len(variances), 20.0)
    for _ in range(36):
        factors = np.exp(scores * (middle := (low + high) / 2))
        factors /= factors.mean(axis=0)
        too_wide = factors.var(axis=0) > variances
        low, high = np.where(too_wide, low, middle), np.where(too_wide, middle, high)
    return factors

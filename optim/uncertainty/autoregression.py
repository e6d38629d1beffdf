"""Inflow as a periodic autoregression of order 1, with multiplicative noise.

    z[t] = (base[t] + carry[t] z[t-1]) noise[t]        E[noise[t]] = 1

It is linear in the inflow before, as cuts need, and never negative. With m the data's means and C their
covariances, each stage gets the data's mean, variance and covariance with the stage before by

    carry[t] = cov(z[t], z[t-1]) / var(z[t-1])
    base[t] = m[t] - carry[t] m[t-1]
    cov(noise[t]) = (C[t] - K) / (m[t] m[t]' + K),  with K = carry[t] carry[t]' C[t-1], entry by entry
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cascade_sim.toolkit.model import Floats

_CORRELATION_ROUNDS, _LEAST_FACTOR = 10, 0.05


@dataclass(frozen=True)
class Autoregression:
    """Its variables z are the drivers. Series that differ only in scale share one: inflow = z @ `mixing`."""

    mixing: Floats  # m3/s, by driver and source
    base: Floats  # by stage and driver
    carry: Floats  # by stage and driver
    noise: Floats  # by stage, realisation and driver; the realisations are equally likely
    start: Floats  # The drivers in the stage before the first.

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Return inflow by path, stage and source."""
        stage_count, realisation_count, _ = self.noise.shape
        realisations = rng.integers(realisation_count, size=(count, stage_count))
        return self._inflow_for(self.noise[np.arange(stage_count), realisations])

    @property
    def means(self) -> Floats:
        """The expected inflow by stage and source."""
        return self._inflow_for(np.ones((1, *self.base.shape)))[0]

    def _inflow_for(self, noise: Floats) -> Floats:
        drivers, before = np.empty_like(noise), self.start
        for t in range(len(self.base)):
            drivers[:, t] = (self.base[t] + self.carry[t] * before) * noise[:, t]
            before = drivers[:, t]
        return drivers @ self.mixing


def fit_autoregression(samples: Floats, realisation_count: int, before: Floats | None) -> Autoregression:
    """`samples` are by path, stage and source, from the stage before the first, whose inflow is `before`."""
    samples = np.where(np.isnan(samples).any(axis=2, keepdims=True), np.nan, samples.clip(0))
    mixing = _mixing(samples)
    drivers = samples @ np.linalg.pinv(mixing)
    if np.isnan(drivers[:, 0]).all():  # Scenarios begin at the start, so nothing is carried into it.
        drivers[:, 0] = np.nanmean(drivers[:, 1], axis=0)

    mean = np.nanmean(drivers, axis=0)
    centred = drivers - mean
    covariance = np.nanmean(centred[..., None] * centred[..., None, :], axis=0)
    variance = covariance.diagonal(axis1=1, axis2=2)
    lag_products = centred[:, 1:] * centred[:, :-1]
    lag_covariance = np.nansum(lag_products, axis=0) / (~np.isnan(lag_products)).sum(axis=0).clip(1)

    # Any more would need a negative base, or a negative variance of the noise.
    most_carry = np.minimum(
        mean[1:] / mean[:-1].clip(1e-12), np.sqrt(variance[1:] / variance[:-1].clip(1e-12))
    )
    carry = (lag_covariance / variance[:-1].clip(1e-12)).clip(0, most_carry)
    if before is None:  # With nothing known of the stage before, the first has its whole spread.
        carry[0] *= 0
    base = (mean[1:] - carry * mean[:-1]).clip(0)

    noise = []
    for t in range(len(carry)):
        carried = np.outer(carry[t], carry[t]) * covariance[t]
        second_moment = np.outer(mean[t + 1], mean[t + 1]) + carried
        noise_covariance = (covariance[t + 1] - carried) / second_moment.clip(1e-12)
        noise.append(_noise_realisations(noise_covariance, realisation_count, seed=t))
    start = mean[0] if before is None else before.clip(0) @ np.linalg.pinv(mixing)
    return Autoregression(mixing, base, carry, np.array(noise), start)


def _mixing(samples: Floats) -> Floats:
    """Give one driver, of mean 1, to each set of series that differ only in scale."""
    scales = np.nanmean(samples, axis=(0, 1)).clip(1e-9)
    shapes = np.nan_to_num(samples / scales).reshape(-1, len(scales)).T
    first_alike = np.array(
        [next(k for k, other in enumerate(shapes) if np.allclose(shape, other, 1e-6)) for shape in shapes]
    )
    return (np.unique(first_alike)[:, None] == first_alike) * scales


def _noise_realisations(covariance: Floats, count: int, seed: int) -> Floats:
    """Return near-lognormal factors with mean 1 and these variances, from the driest to the wettest.

    They are correlated as nearly as so few realisations allow.
    """
    driver_count, variances = len(covariance), covariance.diagonal()
    if count == 1:
        return np.ones((1, driver_count))
    # A Latin hypercube of normal scores, made uncorrelated where there are enough of them.
    rng = np.random.default_rng(seed)
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    scores = np.column_stack([quantiles, *(rng.permutation(quantiles) for _ in range(driver_count - 1))])
    if driver_count < count:
        scores = np.linalg.qr(np.column_stack([np.ones(count), scores]))[0][:, 1:]

    log_covariance = np.log1p(covariance.clip(-0.99))
    eigenvalues, eigenvectors = np.linalg.eigh(log_covariance)
    scores = scores @ (eigenvectors * np.sqrt(eigenvalues.clip(0)))[:, ::-1].T
    factors = _lognormal_factors(scores, variances)
    if driver_count > 1:  # Skewing so few realisations upsets their correlations.
        logs = np.log(_with_covariance(factors, covariance))
        factors = _lognormal_factors(logs - logs.mean(axis=0), variances)
    return factors[np.argsort(factors.sum(axis=1), kind="stable")]


def _with_covariance(factors: Floats, covariance: Floats) -> Floats:
    """Whiten the factors and give them the covariance, again and again since they must stay positive."""
    wanted_root = _square_root(covariance)
    for _ in range(_CORRELATION_ROUNDS):
        present_root = _square_root(np.cov(factors.T, bias=True))
        whitened = (factors - factors.mean(axis=0)) @ np.linalg.pinv(present_root, 1e-6)
        factors = (1 + whitened @ wanted_root).clip(_LEAST_FACTOR)
    return factors


def _square_root(matrix: Floats) -> Floats:
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    return eigenvectors * np.sqrt(eigenvalues.clip(0)) @ eigenvectors.T


def _lognormal_factors(scores: Floats, variances: Floats) -> Floats:
    """Return exp(sigma x score) scaled to the mean 1, with each sigma found by bisection on the variance."""
    scores = scores / scores.std(axis=0).clip(1e-12)
    low, high = np.zeros(len(variances)), np.full(len(variances), 20.0)
    for _ in range(36):
        sigma = (low + high) / 2
        factors = np.exp(scores * sigma)
        factors /= factors.mean(axis=0)
        is_too_wide = factors.var(axis=0) > variances
        low = np.where(is_too_wide, low, sigma)
        high = np.where(is_too_wide, sigma, high)
    return factors

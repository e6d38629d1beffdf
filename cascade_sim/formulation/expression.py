"""Linear expressions that have a value for each period."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cascade_sim.model.series import Floats, Mask

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Expression:
    """A vector of linear expressions: `constant` + the sum, over `terms`, of coefficient x variable.

    Each term is an array of coefficients and an array of the variables' numbers, both as long as `constant`.
    """

    terms: tuple[tuple[Floats, Indices], ...]
    constant: Floats

    __array_ufunc__ = None  # So that array + expression is an expression, and not an array of them.

    def __add__(self, other: "Expression | ArrayLike") -> "Expression":
        if isinstance(other, Expression):
            return Expression(self.terms + other.terms, self.constant + other.constant)
        return Expression(self.terms, self.constant + np.asarray(other))

    __radd__ = __add__

    def __mul__(self, factor: ArrayLike) -> "Expression":
        factors = np.asarray(factor, float)
        terms = tuple((coefficients * factors, variables) for coefficients, variables in self.terms)
        return Expression(terms, self.constant * factors)

    def __neg__(self) -> "Expression":
        return self * -1

    def __sub__(self, other: "Expression | ArrayLike") -> "Expression":
        return self + (-other if isinstance(other, Expression) else -np.asarray(other, float))

    def __getitem__(self, periods: int | slice | Indices | Mask) -> "Expression":
        terms = tuple((coefficients[periods], variables[periods]) for coefficients, variables in self.terms)
        return Expression(terms, self.constant[periods])

    @property
    def size(self) -> int:
        return len(self.constant)

    @property
    def variables(self) -> Indices:
        """The variables' numbers, for an expression that is one plain variable in each period."""
        return self.terms[0][1]

    def previous(self, first: float) -> "Expression":
        """The same in the period before, and `first` before the first."""
        positions = np.arange(self.size)
        return self[(positions - 1).clip(0)] * (positions > 0) + np.where(positions == 0, first, 0)

    def summed_from(self, starts: Indices) -> "Expression":
        """The sums over the stretches that begin at `starts`, as `np.add.reduceat` gives them."""
        lengths = np.diff(starts, append=self.size)
        if lengths.max() == 1:
            return self
        return total(
            (self[starts + k * (k < lengths)] * (k < lengths) for k in range(lengths.max())), len(starts)
        )

    def spread_over(self, places: Mask) -> "Expression":
        """Put each value at the next of the places that are marked, with 0 at the others."""
        return self[(places.cumsum() - 1).clip(0)] * places if self.size else constant(0.0 * places)

    def value(self, solution: Floats) -> Floats:
        return sum(
            (coefficients * solution[variables] for coefficients, variables in self.terms), self.constant
        )


def constant(values: ArrayLike) -> Expression:
    return Expression((), np.asarray(values, float))


def total(parts: Iterable[Expression], size: int) -> Expression:
    """Add up expressions of this size, of which there may be none."""
    return sum(parts, constant(np.zeros(size)))

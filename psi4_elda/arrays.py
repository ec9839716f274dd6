"""Array type names, and the algebra that every layer shares."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]


def diagonal_elements(operator: Array, vectors: Array) -> Array:
    """The diagonal of vectors.T @ operator @ vectors, without the rest of it."""
    return np.sum(vectors * (operator @ vectors), axis=0)


def matrix_power(overlap: Array, power: float) -> Array:
    """Of a symmetric matrix that is positive, but for rounding."""
    values, vectors = np.linalg.eigh(overlap)
    return vectors * np.maximum(values, 1e-12) ** power @ vectors.T


def total(terms: Iterable[Any]) -> Any:
    """Of at least one array, dense or sparse. Unlike `sum`'s, its type is never an integer."""
    return sum(terms)

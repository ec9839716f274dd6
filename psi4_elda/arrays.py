"""Array type names, and the algebra that every layer shares."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
# Eigenvalues are raised to this, so that one which rounding made zero or negative has a power.
_LEAST_EIGENVALUE = 1e-12


def diagonal_elements(operator: Array, vectors: Array) -> Array:
    """Return the diagonal of vectors.T @ operator @ vectors, without computing the rest."""
    return np.sum(vectors * (operator @ vectors), axis=0)


def applied_to_filled(operator: Array, orbitals: Array, occupations: Array) -> Array:
    """Return operator @ orbitals * occupations, with no work for the empty orbitals."""
    filled = np.flatnonzero(occupations)
    applied = np.zeros_like(orbitals)
    applied[:, filled] = operator @ orbitals[:, filled] * occupations[filled]
    return applied


def matrix_power(overlap: Array, power: float) -> Array:
    """Raise a symmetric matrix, which is positive but for rounding, to a power."""
    values, vectors = np.linalg.eigh(overlap)
    powers = np.maximum(values, _LEAST_EIGENVALUE) ** power
    return (vectors * powers) @ vectors.T


def total(terms: Iterable[Any]) -> Any:
    """Sum one or more arrays, dense or sparse.

    It is `sum`, but a type checker does not take its result for the integer 0 of an empty sum.
    """
    return sum(terms)

"""A basis as the C loops take it, and its functions at any points in space."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from psi4 import core
from scipy import sparse

from psi4_elda.arrays import Array, Indices
from psi4_elda.engine.basis.molecule import coordinates
from psi4_elda.engine.basis.polynomials import (
    HIGHEST_MOMENTUM,
    differentiated,
    monomial_numbers,
    monomials,
    normalised_coefficients,
    polynomials,
)
from psi4_elda.engine.basis.shells import Shell, shells_of
from psi4_elda.engine.resources import native
from psi4_elda.errors import UnsupportedError

# How many arrays hold the derivatives up to each order.
DERIVATIVE_COUNTS = (1, 4, 10)


@cache
def _monomial_table() -> Indices:
    """Return C's `monomial` for each: its powers, an axis, and the two below it along that axis."""
    powers = monomials()
    axes = powers.argmax(axis=1)
    step = np.eye(3, dtype=int)[axes]
    parents, grandparents = (monomial_numbers(np.maximum(powers - k * step, 0)) for k in (1, 2))
    return native.integers(np.column_stack([powers, axes, parents, grandparents]))


@cache
def _terms(highest_momentum: int, is_pure: bool) -> tuple[sparse.csr_array, Indices]:
    """Tabulate every polynomial and its nine derivatives, as rows over the monomials.

    The second result is the number of each angular momentum's first polynomial.
    """
    width = len(monomials(highest_momentum))
    by_momentum = [polynomials(momentum, is_pure) for momentum in range(highest_momentum + 1)]
    values = np.vstack([np.pad(rows, ((0, 0), (0, width - rows.shape[1]))) for rows in by_momentum])
    slopes = [differentiated(values, axis) for axis in range(3)]
    seconds = [differentiated(slopes[a], b) for a, b in combinations_with_replacement(range(3), 2)]
    table = np.stack([values, *slopes, *seconds], axis=1).reshape(-1, width)
    return sparse.csr_array(table), np.cumsum([0, *map(len, by_momentum)])


class Collocation:
    """Shells on the atoms at `geometry`. `struct` is C's `basis`. It is thread-safe."""

    def __init__(self, shells: Sequence[Shell], geometry: Array, is_pure: bool) -> None:
        self.shells = shells
        self.geometry = geometry
        self.is_pure = is_pure
        self.shell_atoms = np.array([shell.atom for shell in shells])
        momenta = native.integers([shell.am for shell in shells])
        if momenta.max() > HIGHEST_MOMENTUM:
            raise UnsupportedError(f"The basis has an angular momentum above {HIGHEST_MOMENTUM}.")
        terms, first_polynomials = _terms(int(momenta.max()), is_pure)
        sizes = np.diff(first_polynomials)[momenta]
        first_functions = np.cumsum([0, *sizes])
        self.size = int(first_functions[-1])
        self.shell_of_function = np.repeat(np.arange(len(shells)), sizes)
        self.function_atoms = self.shell_atoms[self.shell_of_function]
        place_in_shell = np.arange(self.size) - first_functions[self.shell_of_function]
        polynomial_numbers = first_polynomials[momenta[self.shell_of_function]] + place_in_shell
        self.coefficients = [_coefficients(shell.am, shell.primitives) for shell in shells]
        exponents = [exponent for shell in shells for exponent, _ in shell.primitives]
        self.struct = native.Struct(
            "basis",
            function_count=self.size,
            highest_momentum=momenta.max(),
            momenta=momenta,
            first_function=native.integers(first_functions),
            first_primitive=native.integers(np.cumsum([0, *map(len, self.coefficients)])),
            centres=native.doubles(geometry[self.shell_atoms]),
            exponents=native.doubles(exponents),
            coefficients=np.concatenate(self.coefficients),
            shell_of=native.integers(self.shell_of_function),
            polynomial_of=native.integers(polynomial_numbers),
            first_term=native.integers(terms.indptr),
            term_monomials=native.integers(terms.indices),
            term_coefficients=terms.data,
            monomials=_monomial_table(),
        )

    @classmethod
    def of(cls, basis: core.BasisSet, geometry: Array | None = None) -> Collocation:
        """Describe a Psi4 basis, on the atoms of its molecule unless a `geometry` is given."""
        geometry = coordinates(basis.molecule()) if geometry is None else geometry
        return cls(shells_of(basis), geometry, basis.has_puream())

    @classmethod
    def constant(cls) -> Collocation:
        """Make the basis whose one function is 1 everywhere."""
        return cls([Shell(atom=0, am=0, primitives=((0.0, 1.0),))], np.zeros((1, 3)), True)

    def values(self, points: Array) -> Array:
        """Return the values at `points` (n, 3), as (basis functions, n)."""
        return self.derivatives(points, order=0)[:, 0]

    def derivatives(self, points: Array, order: int) -> Array:
        """Return the derivatives up to `order`, as (basis functions, derivatives, points).

        They are the value, then x, y, z, then xx, xy, xz, yy, yz, zz.
        """
        count = DERIVATIVE_COUNTS[order]
        values = np.empty((self.size, count, len(points)))
        by_axis = native.doubles(points.T)
        native.call("elda_basis_values", self.struct, count, len(points), by_axis, values)
        return values


@cache
def _coefficients(momentum: int, primitives: tuple[tuple[float, float], ...]) -> Array:
    """Return a shell's normalised coefficients. The constant function has no norm."""
    if not primitives[0][0]:
        return np.ones(1)
    return normalised_coefficients(Shell(atom=0, am=momentum, primitives=primitives))

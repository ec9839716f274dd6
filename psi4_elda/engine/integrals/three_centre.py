"""Coulomb integrals (ab|c) of products of basis functions with Gaussian or point sources.

They come from kernel/three_centre.c. Psi4's own hold the interpreter lock, so they could use only
one thread, and not every version has their derivatives or their long-range form.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from math import factorial

import numpy as np
from scipy import sparse
from scipy.special import hyp1f1

from psi4_elda.arrays import Array, Indices
from psi4_elda.engine.basis.collocation import Collocation
from psi4_elda.engine.basis.polynomials import (
    HIGHEST_MOMENTUM,
    monomial_numbers,
    monomials,
    polynomials,
)
from psi4_elda.engine.resources import native
from psi4_elda.engine.resources.signatures import LANES

# These must equal those of the C file.
_BOYS_STEPS = 16
_BOYS_END = 36
_BOYS_ORDERS = 3 * HIGHEST_MOMENTUM + 1 + 8
_CANCELLED = 1e-10  # a solid harmonic's lower Hermite Gaussians cancel, to rounding


@cache
def _boys_table() -> Array:
    """Tabulate Boys's functions F_n(x), as (arguments, orders)."""
    arguments = np.arange(_BOYS_STEPS * _BOYS_END + 1)[:, None] / _BOYS_STEPS
    orders = np.arange(_BOYS_ORDERS)
    # Kummer's form, whose series has no cancellation.
    return np.exp(-arguments) * hyp1f1(1, orders + 1.5, arguments) / (2 * orders + 1)


@cache
def _raised_table() -> np.ndarray:
    """Number the product of each monomial of a source with each of a pair of shells."""
    sums = monomials(HIGHEST_MOMENTUM)[:, None] + monomials(2 * HIGHEST_MOMENTUM + 1)
    return np.ascontiguousarray(monomial_numbers(sums), dtype=np.int32)


@cache
def _hermite_terms(momentum: int, is_pure: bool) -> sparse.csr_array:
    """Write a shell's functions in Hermite Gaussians, for an exponent of 1/2."""
    by_power = np.zeros((momentum + 1, momentum + 1))
    for power in range(momentum + 1):
        for steps in range(power // 2 + 1):
            order = power - 2 * steps
            by_power[power, order] = (
                factorial(power) / factorial(order) / factorial(steps) / 2**steps
            )
    powers = monomials(momentum)
    terms = polynomials(momentum, is_pure) @ by_power[powers[:, None], powers].prod(axis=2)
    return sparse.csr_array(np.where(np.abs(terms) > _CANCELLED, terms, 0))


@dataclass(frozen=True)
class _Primitives:
    """Primitive sources of one angular momentum. Each array has a row for each."""

    momentum: int
    is_pure: bool
    centres: Array
    spreads: Array  # one over the exponent with which it repels
    exponents: Array
    coefficients: Array  # of the Hermite Gaussians with unit charge
    columns: Indices  # (primitives, functions), or -1 for one that is not wanted
    owners: Indices

    def struct(self) -> native.Struct:
        """Lay them out as C's `family`, in batches whose spare lanes count for nothing."""
        batch_count = -(-len(self.spreads) // LANES)
        spare = batch_count * LANES - len(self.spreads)

        def batched(table: np.ndarray, filler: float) -> np.ndarray:
            padded = np.pad(table, ((0, spare), (0, 0)), constant_values=filler)
            return padded.reshape(batch_count, LANES, -1).swapaxes(1, 2)

        numbers = [self.centres, self.spreads, self.coefficients, 2 * self.exponents]
        terms = _hermite_terms(self.momentum, self.is_pure)
        degrees = monomials()[terms.indices].sum(axis=1)
        return native.Struct(
            "family",
            momentum=self.momentum,
            size=terms.shape[0],
            batch_count=batch_count,
            first_term=native.integers(terms.indptr),
            term_hermites=native.integers(terms.indices),
            term_steps_down=native.integers((self.momentum - degrees) // 2),
            term_coefficients=terms.data,
            batches=native.doubles(batched(np.column_stack(numbers), 0)),
            columns=native.integers(batched(self.columns, -1)),
            owners=native.integers(batched(self.owners[:, None], 0)),
        )


class Sources:
    """Charge distributions c, each added to a column of the integrals. Each moves with an owner."""

    def __init__(self, families: list[_Primitives], column_count: int, owner_count: int) -> None:
        self.column_count = column_count
        self.owner_count = owner_count
        self.struct = native.Struct(
            "source_set",
            column_count=column_count,
            family_count=len(families),
            families=native.StructArray("family", [family.struct() for family in families]),
            boys=_boys_table(),
            raised=_raised_table(),
        )

    @classmethod
    def of_basis(
        cls, basis: Collocation, omega: float = 0.0, functions: Indices | None = None
    ) -> Sources:
        """Make a column of each of these `functions`, or of all. Their owners are the atoms.

        With an `omega` they repel by erf(omega r)/r.
        """
        functions = np.arange(basis.size) if functions is None else functions
        column_of = np.full(basis.size, -1)
        column_of[functions] = np.arange(len(functions))
        used = np.unique(basis.shell_of_function[functions]).tolist()
        first_functions = np.searchsorted(basis.shell_of_function, range(len(basis.shells)))
        families = []
        for momentum in sorted({basis.shells[k].am for k in used}):
            shells = [k for k in used if basis.shells[k].am == momentum]
            exponents = np.array([e for k in shells for e, _ in basis.shells[k].primitives])
            coefficients = np.concatenate([basis.coefficients[k] for k in shells])
            shell_of = np.repeat(shells, [len(basis.coefficients[k]) for k in shells])
            size = len(polynomials(momentum, basis.is_pure))
            # The sign turns derivatives by the product's centre into those by the source's.
            charges = coefficients * (np.pi / exponents) ** 1.5 / (-2 * exponents) ** momentum
            family = _Primitives(
                momentum=momentum,
                is_pure=basis.is_pure,
                centres=basis.geometry[basis.shell_atoms[shell_of]],
                spreads=1 / exponents + (omega**-2 if omega else 0),
                exponents=exponents,
                coefficients=charges,
                columns=column_of[first_functions[shell_of, None] + np.arange(size)],
                owners=basis.shell_atoms[shell_of],
            )
            families.append(family)
        return cls(families, column_count=len(functions), owner_count=len(basis.geometry))

    @classmethod
    def of_charges(cls, positions: Array, spreads: Array, charges: Array | None = None) -> Sources:
        """Make spherical Gaussians, each its own owner. A spread is one over an exponent, or 0.

        With `charges` they are summed into one column. Without, each has a column and unit charge.
        """
        numbers = np.arange(len(positions))
        columns = numbers if charges is None else np.zeros_like(numbers)
        family = _Primitives(
            momentum=0,
            is_pure=True,
            centres=positions,
            spreads=spreads,
            exponents=np.zeros(len(numbers)),
            coefficients=np.ones(len(numbers)) if charges is None else charges,
            columns=columns[:, None],
            owners=numbers,
        )
        return cls([family], column_count=int(columns[-1]) + 1, owner_count=len(numbers))


class Products:
    """Products ab of a function of one basis and one of another, each a row of the integrals.

    `shells` lists pairs of shells. `rows` (int32) has the row of each pair of functions, or -1.
    Those of these shells must fill `span`.
    """

    def __init__(
        self, first: Collocation, second: Collocation, shells: Indices, rows: Indices, span: slice
    ) -> None:
        self._first = first
        self._second = second
        self.span = span
        self._struct = native.Struct(
            "pair_set",
            first=first.struct,
            second=second.struct,
            shells=native.integers(shells),
            count=len(shells),
            rows=rows,
            first_row=span.start,
        )

    @classmethod
    def of_functions(cls, basis: Collocation, count: int = 1) -> list[Products]:
        """Make a row of each function by itself, in up to `count` pieces of work."""
        rows = np.arange(basis.size, dtype=np.int32)[:, None]
        constant = Collocation.constant()
        pieces = []
        for shells in np.array_split(np.arange(len(basis.shells)), min(count, len(basis.shells))):
            start, end = np.searchsorted(basis.shell_of_function, [shells[0], shells[-1] + 1])
            pairs = np.column_stack([shells, np.zeros_like(shells)])
            pieces.append(cls(basis, constant, pairs, rows, slice(start, end)))
        return pieces

    def __len__(self) -> int:
        return int(self.span.stop - self.span.start)

    def integrals(self, sources: Sources) -> Array:
        """Compute (ab|c), as (rows, the sources' columns)."""
        found = np.zeros((len(self), sources.column_count))
        native.call("elda_three_centre", self._struct, sources.struct, found)
        return found

    def slopes(self, sources: Sources, factors: Array) -> tuple[Array, Array]:
        """Differentiate sum factors * (ab|c): by the atoms of a and b, and by the owners of c."""
        assert factors.shape == (len(self), sources.column_count)
        by_first, by_second = (np.zeros((len(b.shells), 3)) for b in (self._first, self._second))
        by_source = np.zeros((sources.owner_count, 3))
        arrays = native.doubles(factors), by_first, by_second, by_source
        native.call("elda_three_centre_slopes", self._struct, sources.struct, *arrays)
        by_atom = np.zeros_like(self._first.geometry)
        np.add.at(by_atom, self._first.shell_atoms, by_first)
        np.add.at(by_atom, self._second.shell_atoms, by_second)
        return by_atom, by_source

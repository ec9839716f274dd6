"""A state's trace: the promotions and orbitals by which it is recognised at another geometry."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import polar
from scipy.optimize import linear_sum_assignment

from psi4_elda.arrays import Array, Indices
from psi4_elda.engine import System
from psi4_elda.errors import InputError
from psi4_elda.point_groups.frame import Frame
from psi4_elda.results.records import Trace
from psi4_elda.session.session import Solved
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.natural_pairs import NaturalPairs
from psi4_elda.states.orbitals import Orbitals

# Decimals of a stored coefficient or coordinate. A trace only has to tell states apart.
_DIGITS = 6
# In bohr^2. It picks the least turn where a line or a plane of atoms leaves a choice.
_NO_TURN_BIAS = 1e-4
_FILLINGS = 3  # an orbital holds 0, 1 or 2 electrons


def _rows(matrix: Array) -> tuple[tuple[float, ...], ...]:
    """A matrix as tuples of rounded numbers, which a record can store."""
    return tuple(map(tuple, matrix.round(_DIGITS).tolist()))


def trace_state(solved: Solved) -> Trace:
    """Record what is needed to recognise a promotion or an ensemble at another geometry.

    That is its promotions, and the orbitals that they name with their degenerate partners: both
    the ground state's and its own.
    """
    session, promotions, _ = solved
    system = session.system
    orbitals = session.orbitals
    occupations = orbitals.occupations.astype(int)
    # Two orbitals share a number here if they are degenerate partners and are filled alike.
    sets = orbitals.degenerate_sets * _FILLINGS + occupations
    named = [k for promotion in promotions for k in promotion.holes + promotion.particles]
    is_named_or_partner = np.isin(sets, sets[named])
    kept = np.flatnonzero(is_named_or_partner).tolist()

    def lowdin_rows(coefficients: Array) -> tuple[tuple[float, ...], ...]:
        """The kept orbitals, one to a row, in the Löwdin-orthogonalised basis."""
        return _rows(coefficients[:, kept].T @ system.overlap_root)

    def renumbered(promotion: Configuration) -> tuple[int, ...]:
        """The multiplicity, then the places in `kept` of the holes and of the particles."""
        ends = [kept.index(k) for k in promotion.holes + promotion.particles]
        return (promotion.multiplicity, *ends)

    return Trace(
        geometry=_rows(system.geometry),
        orbitals=lowdin_rows(orbitals.coefficients),
        occupations=tuple(occupations[kept].tolist()),
        sets=tuple(sets[kept].tolist()),
        promotions=tuple(map(renumbered, promotions)),
        relaxed=lowdin_rows(solved.coefficients),
        site=system.site,
    )


def trace_mixture(mixture: Mixture) -> Trace:
    """Record a solved state by its pairs. One that is just a promotion is traced as that."""
    session, _, solution = mixture.solved
    if mixture.amplitudes is None or solution.pairs is None:
        return trace_state(mixture.solved)
    rank = solution.pairs.rank
    pairs = NaturalPairs.of(mixture.amplitudes, session.orbitals.irreps, rank)
    orbitals = session.origin.coefficients @ pairs.turn[:, [*pairs.holes, *pairs.particles]]
    return Trace(
        geometry=_rows(session.system.geometry),
        orbitals=_rows(orbitals.T @ session.system.overlap_root),
        occupations=(2,) * rank + (0,) * rank,
        sets=tuple(range(2 * rank)),
        promotions=tuple((mixture.multiplicity, k, rank + k) for k in range(rank)),
        amplitudes=tuple(pairs.amplitudes.round(_DIGITS).tolist()),
        rank=rank,
        is_lowest=mixture.is_lowest,
    )


def _centred(geometry: Array) -> Array:
    return geometry - geometry.mean(axis=0)


def _turned_towards(partners: Array, irreps: Indices, targets: Array) -> Array:
    """Mix the orbitals in `partners`, within each irrep, to be most like the carried `targets`."""
    overlaps = partners.T @ targets
    # Give each irrep as many targets as it has orbitals: those that lie most within it.
    same_irrep = irreps[:, None] == irreps
    weight_in_irrep = same_irrep @ np.square(overlaps)
    rows, columns = linear_sum_assignment(weight_in_irrep, maximize=True)
    turned = partners.copy()
    for irrep in np.unique(irreps):
        in_irrep = irreps == irrep
        rotation, _ = polar(overlaps[np.ix_(rows[in_irrep], columns[in_irrep])])
        turned[:, in_irrep] = partners[:, in_irrep] @ rotation
    return turned


class Carried:
    """A state's trace, moved to the geometry of `system` to be matched with the orbitals there.

    Orbitals travel with their atoms: they keep their coefficients in the Löwdin-orthogonalised
    basis, and turn as the whole molecule has turned. `old_frame` is that of its symmetry then.
    """

    def __init__(self, trace: Trace, system: System, old_frame: Frame | None = None) -> None:
        self._old_frame = old_frame
        self.trace = trace
        self._system = system
        has_same_atoms = len(trace.geometry) == len(system.geometry)
        has_same_basis = all(len(orbital) == system.size for orbital in trace.orbitals)
        if not (has_same_atoms and has_same_basis):
            raise InputError("follow= needs the same atoms, in the same order, and the same basis.")

    @cached_property
    def metric(self) -> Array:
        """The matrix from old Löwdin coefficients to overlaps with the new basis functions."""
        old = _centred(np.array(self.trace.geometry))
        new = _centred(self._system.geometry)
        # The rigid turn that takes the old atoms closest to the new.
        turn, _ = polar(new.T @ old + _NO_TURN_BIAS * np.eye(3))
        frame = self._system.symmetry.frame
        if frame.is_linear and self._old_frame and self._old_frame.is_linear:
            # A line may turn freely about itself. Mirror planes that meet keep orbitals symmetric.
            overlaps = frame.axes @ turn @ self._old_frame.axes.T
            rows, columns = linear_sum_assignment(np.abs(overlaps), maximize=True)
            matched = np.sign(overlaps[rows, columns])[:, None] * self._old_frame.axes[columns]
            turn = frame.axes.T @ matched
        return self._system.overlap_root @ self._system.symmetry.turned(turn)

    def _carried(self, rows: Sequence[Sequence[float]]) -> Array:
        """Turn stored rows of Löwdin coefficients into columns of overlaps with the new basis."""
        return self.metric @ np.reshape(rows, (-1, self._system.size)).T

    @cached_property
    def orbitals(self) -> Array:
        """The overlaps of the trace's ground orbitals, by column, with the new basis functions."""
        return self._carried(self.trace.orbitals)

    @cached_property
    def relaxed(self) -> Array:
        """As `orbitals`, for the state's relaxed orbitals."""
        return self._carried(self.trace.relaxed)

    def aligned(self, new: Orbitals, even_if_split: bool) -> Orbitals:
        """Turn the new degenerate orbitals, which mix at will, to match the trace's.

        Partners that the new geometry has split are left alone, unless `even_if_split`.
        """
        vectors = new.coefficients.copy()
        sets = np.array(self.trace.sets)
        for number in np.unique(sets):
            before = np.flatnonzero(sets == number)
            if len(before) == 1:
                continue
            targets = self.orbitals[:, before]
            is_filled_alike = new.occupations == self.trace.occupations[before[0]]
            weight_in_set = np.square(vectors.T @ targets).sum(axis=1) * is_filled_alike
            now = np.argsort(weight_in_set)[-len(before) :]
            is_split = np.ptp(new.degenerate_sets[now]) > 0
            if even_if_split or not is_split:
                vectors[:, now] = _turned_towards(vectors[:, now], new.irreps[now], targets)
        return replace(new, coefficients=vectors)

    def images(self, new: Orbitals, by_relaxed: bool) -> list[int]:
        """Return which new orbital each of the trace's has become.

        The match is one to one, within each occupation. It goes by the state's relaxed orbitals if
        `by_relaxed`, and else by the old ground state's.
        """
        old = self.relaxed if by_relaxed else self.orbitals
        overlaps = old.T @ new.coefficients
        is_filled_alike = np.array(self.trace.occupations)[:, None] == new.occupations
        scores = np.where(is_filled_alike, np.square(overlaps), -1)
        _, columns = linear_sum_assignment(scores, maximize=True)
        return columns.tolist()

    def amplitudes(self, new: Orbitals) -> Array:
        """Return a solved state's amplitudes between the new full and empty orbitals."""
        overlaps = new.coefficients.T @ self.orbitals
        on_full, on_empty = np.split(overlaps, [new.occupied_count])
        _, holes, particles = np.transpose(self.trace.promotions)
        amplitudes = on_full[:, holes] * self.trace.amplitudes @ on_empty[:, particles].T
        return amplitudes / np.linalg.norm(amplitudes)

    def promotions(self, images: Sequence[int]) -> list[Configuration]:
        """The trace's promotions, between the new orbitals that `images` names."""
        promotions = []
        for multiplicity, *ends in self.trace.promotions:
            new_ends = [images[k] for k in ends]
            moved = (len(ends) + 1) // 2  # an ion has a hole and no particle
            promotion = Configuration(
                multiplicity=multiplicity,
                holes=tuple(sorted(new_ends[:moved])),
                particles=tuple(sorted(new_ends[moved:])),
            )
            promotions.append(promotion)
        return promotions

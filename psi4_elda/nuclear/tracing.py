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
from psi4_elda.session.session import Session, Solved
from psi4_elda.session.solution import required
from psi4_elda.spectrum.mixture import Mixture, Recipe
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.orbitals import Orbitals

# Decimals of a stored coefficient or coordinate. A trace only has to tell states apart.
_DIGITS = 6
# A promotion with a smaller amplitude, a weight of 0.1%, is left out of a stored trace.
_LEAST_AMPLITUDE = 0.03
# In bohr^2. It picks the least turn where a line or a plane of atoms leaves a choice.
_NO_TURN_BIAS = 1e-4
_FILLINGS = 3  # an orbital holds 0, 1 or 2 electrons


def _rows(matrix: Array) -> tuple[tuple[float, ...], ...]:
    """A matrix as tuples of rounded numbers, which a record can store."""
    return tuple(map(tuple, matrix.round(_DIGITS).tolist()))


def _trace(
    session: Session,
    promotions: Sequence[Configuration],
    *,
    relaxed: Array | None = None,
    amplitudes: Sequence[float] | None = None,
) -> Trace:
    """Record what is needed to recognise a state at another geometry.

    That is its promotions, and the orbitals that they name with their degenerate partners. A
    coupled state also gives its `amplitudes`, and any other its `relaxed` orbitals.
    """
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
        amplitudes=None if amplitudes is None else tuple(amplitudes),
        relaxed=() if relaxed is None else lowdin_rows(relaxed),
        site=system.site,
    )


def trace_state(solved: Solved) -> Trace:
    """The trace of one promotion or of an ensemble, with its relaxed orbitals."""
    session, members, solution = solved
    return _trace(session, list(members), relaxed=session.coefficients(members, solution))


def trace_mixture(mixture: Mixture) -> Trace:
    """The trace of a coupled state. One that is just a promotion is traced as that."""
    session = mixture.session
    if mixture.recipe is None:
        solution = required(session.finish(mixture.leading))
        return trace_state(Solved(session, {mixture.leading: 1.0}, solution))
    amplitudes = mixture.amplitudes
    kept = [promotion for promotion in amplitudes if abs(amplitudes[promotion]) >= _LEAST_AMPLITUDE]
    return _trace(session, kept, amplitudes=[amplitudes[promotion] for promotion in kept])


def trace_matrix(mixture: Mixture, recipe: Recipe) -> Trace:
    """The trace of a coupled state with every promotion of its matrix, in the recipe's order."""
    promotions = [Configuration(mixture.multiplicity, (i,), (a,)) for i, a in recipe.pairs]
    amplitudes = [mixture.amplitudes.get(promotion, 0.0) for promotion in promotions]
    return _trace(mixture.session, promotions, amplitudes=amplitudes)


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

    def images(self, new: Orbitals, by_relaxed: bool = False) -> tuple[list[int], Array]:
        """Return which new orbital each of the trace's has become, and their signed overlaps.

        The match is one to one, within each occupation. It goes by the state's relaxed orbitals if
        `by_relaxed`, and else by the old ground state's.
        """
        old = self.relaxed if by_relaxed else self.orbitals
        overlaps = old.T @ new.coefficients
        is_filled_alike = np.array(self.trace.occupations)[:, None] == new.occupations
        scores = np.where(is_filled_alike, np.square(overlaps), -1)
        rows, columns = linear_sum_assignment(scores, maximize=True)
        return columns.tolist(), overlaps[rows, columns]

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

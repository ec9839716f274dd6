"""When a converged result should not be taken at face value."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np
from qcelemental import covalentradii, periodictable
from scipy.spatial.distance import cdist

from psi4_elda.arrays import Array, Indices
from psi4_elda.ground.lowest import NO_GAP
from psi4_elda.results.records import EnsembleMember, State, Tdlda
from psi4_elda.states.labels import spin_name
from psi4_elda.states.orbitals import Orbitals
from psi4_elda.units import BOHR_IN_ANGSTROM, HARTREE_IN_EV

# In eV, by kind of state, from the errors in docs/accuracy.md, with the functional to try instead.
LARGE_K_TERMS = {
    "single": (2.0, "cam-b3lyp"),
    "double": (1.0, "pbe0"),
    "radical": (0.5, "cam-b3lyp"),
}
# In hartree. A hybrid's double that lies this far above eLDA's has probably overshot.
_DOUBLE_OVERSHOOT = 1.0 / HARTREE_IN_EV
# An orbital that keeps a smaller share of itself is nearly half another one.
MIXED_WEIGHT = 0.6
# No held state of the molecules in docs/accuracy.md keeps less than 0.85 of its root.
_LEAST_ROOT_WEIGHT = 0.8
# In hartree. A K term that shrinks by less does no harm beside the method's other errors.
LEAST_ESCAPE = 0.1 / HARTREE_IN_EV
# Of the sum of covalent radii. Ångström read as bohr gives 0.53 at most; Cr2 has 0.60.
SHORT_BOND = 0.57
# Of that sum too. A hydrogen bond is longer, so it joins no molecules.
_BONDED = 1.45
# In ångström, for an element that QCElemental's table lacks. Those are all heavy.
_UNKNOWN_RADIUS = 1.7
# With a larger overlap, about a tenth of the state is the ground state.
LARGE_OVERLAP = 0.3
# In hartree. Partners further apart have relaxed differently, rather than met grid noise.
PARTNER_SPLITTING = 0.005 / HARTREE_IN_EV
_SAME_WEIGHT = 1e-9  # of an ensemble's members: only rounding

CONSTRAINED = (
    "It is constrained: it has no stationary point of its own, so a rotation between close "
    "orbitals was held fixed. The coupled states mix the promotions concerned."
)
UNRELAXED_DIPOLE = (
    "Its dipole is that of its density, and not the slope of its energy in a field: the ground "
    "state's response did not converge."
)


def _k_term_warnings(state: State, is_radical: bool) -> Iterator[str]:
    """Warn where the functional is known to put this kind of state too high."""
    if state.elda_excitation_energy is None:  # so the state is eLDA's
        k_term = state.energy_terms["k"] * HARTREE_IN_EV
        kind = "radical" if is_radical and state.kind == "single" else state.kind
        limit, functional = LARGE_K_TERMS.get(kind, (math.inf, ""))
        if k_term > limit:
            yield (
                f"The K term is large ({k_term:.1f} eV). eLDA does not screen it, so the energy is "
                f"unreliable and probably too high. Try xc={functional!r}."
            )
        return
    above_elda = (state.excitation_energy or 0) - state.elda_excitation_energy
    if state.kind == "double" and above_elda > _DOUBLE_OVERSHOOT:
        yield (
            "This double lies more than 1 eV above eLDA's. Exact exchange overshoots where a hole "
            "is spread over distant groups, so eLDA's value may be the better one."
        )


def state_warnings(state: State, states: Sequence[State], is_radical: bool) -> Iterator[str]:
    """Yield the warnings that follow from a state's record, and its partners' among `states`."""
    if not state.pure_term and not state.weights:
        yield (
            "This configuration of degenerate orbitals is not a pure term: its energy is an "
            "average of several. The terms are those of the coupled states."
        )
    if state.energy is None:
        return
    yield from _k_term_warnings(state, is_radical)
    if state.constrained and not state.weights:
        yield CONSTRAINED
    if (state.orbital_weight or 1) < MIXED_WEIGHT and not state.pair_weights:
        yield (
            f"An orbital keeps only {state.orbital_weight:.0%} of the one asked for, so the state "
            "is a strong mixture of promotions."
        )
    if state.kind != "ground" and (state.ground_overlap or 0) > LARGE_OVERLAP:
        yield f"The overlap with the ground state is large ({state.ground_overlap:.2f})."
    for other in states:
        is_partner = other.label in state.degenerate_partners
        is_coupled = state.weights or other.weights
        if not is_partner or is_coupled or other.energy is None:
            continue
        splitting = other.energy - state.energy
        if abs(splitting) > PARTNER_SPLITTING:
            yield (
                f"Its degenerate partner lies {splitting * HARTREE_IN_EV:+.3f} "
                "eV away: each has a density of lower symmetry, and relaxes in its own way."
            )


def ground_warnings(gap: float) -> Iterator[str]:
    """Warn if `gap`, the least orbital energy that moving an electron costs, is about zero."""
    if gap < NO_GAP:
        yield (
            f"The ground state has no gap ({gap * HARTREE_IN_EV:.2f} eV), so LDA would rather have "
            "fractional occupations. This is the lowest integer filling found, and excitations "
            "from it may be negative."
        )


def tdlda_warnings(tdlda: Tdlda) -> Iterator[str]:
    for root in (*tdlda.singlets, *tdlda.triplets, *tdlda.unrestricted):
        if root.unstable:
            yield (
                f"TDLDA finds the LSDA ground state unstable to {root.promotion} ({root.irrep}). "
                "Its frequency is imaginary or negative, and is shown as a negative energy."
            )


def ensemble_warnings(members: Sequence[EnsembleMember]) -> Iterator[str]:
    """Warn, once, if a member has more weight than one of lower energy."""
    for low, high in permutations(members, 2):
        if high.energy > low.energy + PARTNER_SPLITTING and high.weight > low.weight + _SAME_WEIGHT:
            yield (
                f"The weights rise with energy: '{high.label}' has more than '{low.label}'. "
                "The ensemble's variational principle does not hold."
            )
            return


def _covalent_radius(atomic_number: int) -> float:
    """Return an element's covalent radius in ångström.

    It is read straight from QCElemental's table, whose unit conversion takes half a second to load.
    """
    known = covalentradii.cr.get(periodictable.to_E(atomic_number))
    return float(known.data) if known else _UNKNOWN_RADIUS


def bond_ratios(numbers: Indices, geometry: Array) -> Array:
    """Return the matrix of distances between atoms, each over the sum of the two covalent radii.

    `numbers` are atomic numbers, and `geometry` is in bohr.
    """
    radii = np.array([_covalent_radius(int(number)) for number in numbers]) / BOHR_IN_ANGSTROM
    return cdist(geometry, geometry) / (radii[:, None] + radii)


def bonds(numbers: Indices, geometry: Array) -> Array:
    """Return the matrix that is true for each two atoms that are bonded."""
    return (bond_ratios(numbers, geometry) < _BONDED) & ~np.eye(len(numbers), dtype=bool)


def geometry_warnings(numbers: Indices, charges: Array, geometry: Array) -> Iterator[str]:
    """Warn of the first pair of atoms, ghosts apart, that is too close to be a bond.

    `numbers` are atomic numbers, `charges` are nuclear charges (zero for a ghost), and `geometry`
    is in bohr.
    """
    both_real = np.outer(charges, charges) > 0
    is_short = (bond_ratios(numbers, geometry) < SHORT_BOND) & both_real
    for first, second in np.argwhere(np.triu(is_short, 1)):
        length = math.dist(geometry[first], geometry[second]) * BOHR_IN_ANGSTROM
        yield (
            f"Atoms {first + 1} and {second + 1} are only {length:.2f} Å apart, far less than any "
            "bond. Check the unit of the coordinates."
        )
        return


def lower_symmetry_warnings(drop: float, group: str) -> Iterator[str]:
    """Warn if the ground state would fall, by `drop` hartree, on leaving the point `group`."""
    if drop:
        yield (
            f"This ground state is a minimum only within {group}. One of lower symmetry lies at "
            f"least {drop * HARTREE_IN_EV:.2f} eV below it: add `symmetry c1` to the molecule."
        )


def escape_warnings(k_term: float, on_triplet: float) -> Iterator[str]:
    """Warn of a singlet whose K term is less than half of what its triplet's orbitals give.

    Both are in hartree: `k_term` on the singlet's orbitals, and `on_triplet` on the triplet's.
    """
    if k_term < on_triplet / 2 and on_triplet - k_term > LEAST_ESCAPE:
        yield (
            "The singlet has shed most of its K term: "
            f"{k_term * HARTREE_IN_EV:.2f} eV is left of the "
            f"{on_triplet * HARTREE_IN_EV:.2f} eV on its triplet's orbitals. Its orbitals have "
            "changed character to escape it, so this may not be the state that you mean."
        )


def frozen_rotation_warnings(member: str) -> Iterator[str]:
    """Warn that an ensemble mixes orbitals which the state labelled `member` alone may not mix."""
    yield (
        f"The ensemble does not tend to the pure state '{member}' as its weight tends to 1. That "
        "state keeps some rotations frozen, which the ensemble relaxes, so it can lie an eV lower."
    )


def axes_warnings(asked: str, term: str) -> Iterator[str]:
    """Warn that the irrep `asked`, read in Psi4's axes, gave a state that Mulliken calls `term`."""
    yield (
        f"{asked} was read in Psi4's axes. In Mulliken's this state is {term}. To mean Mulliken's "
        f"{asked}, count it within its term, as in '1{asked}' after the spin."
    )


def root_warnings(weight: float) -> Iterator[str]:
    """Warn of a solved state that has only this `weight` on its root of the starting matrix."""
    if weight < _LEAST_ROOT_WEIGHT:
        yield (
            f"It keeps only {weight:.0%} of its root, so it is a strong mixture of states. If they "
            "move charge to different places, a functional with little exact exchange puts it too "
            "low, by up to several eV. Compare xc='cam-b3lyp'."
        )


def is_steep(frozen_slope: float, excitation: float) -> bool:
    """Say whether a singlet's energy would change by more than itself along its frozen rotation.

    The slope is per radian. It is the state's coupling to the ground state and to its own double.
    """
    return abs(frozen_slope) > abs(excitation)


def steep_warning(frozen_slope: float) -> str:
    return (
        f"It may lie too high, by 0.5 eV or more. Its energy has a slope of "
        f"{abs(frozen_slope) * HARTREE_IN_EV:.1f} eV per radian along the frozen rotation of its "
        "hole into its particle, so it mixes with the ground state or a double, which is left out."
    )


def steep_rival_warning(rival: str) -> str:
    return (
        f"It may not be the state of this number: {rival} may lie too high, since its frozen "
        "rotation is steep, and may belong below it."
    )


def overlap_warning(other: str, size: float) -> str:
    """Word the warning for a state whose overlap with the state named `other` is `size`."""
    return (
        f"It overlaps {other} by {size:.2f}, so the two are not separate states. Their true "
        "energies lie further apart, and they share their intensity."
    )


def mixed_singlet_warning(share: float) -> str:
    """Word the warning for a singlet whose donor orbital holds this `share` of an acceptor's."""
    return (
        "Charge transfer is not separated: its two orbitals mix a donor with a distant acceptor "
        f"({share:.1%}), as the ground state does. Its energy and intensity are too high. The "
        "separated singlet is dark, and lies at its triplet's energy."
    )


def mixed_ground_warning(promotion: str, share: float) -> str:
    """Word the warning for a ground state whose donor orbital holds this `share` of an acceptor's.

    `promotion` names the two orbitals, as in "homo -> lumo".
    """
    return (
        f"Charge transfer is not separated in the ground state: the orbitals of {promotion} mix a "
        f"donor with a distant acceptor ({share:.1%}). That singlet comes out too high, so the "
        f"search may have left it out. It lies at the energy of 'triplet {promotion}'."
    )


def value_warnings(excitation: float, strength: float, electrons: int) -> Iterator[str]:
    """Warn of an excitation energy or an oscillator strength that no true state could have.

    `excitation` is in hartree, and `electrons` is their number in the molecule.
    """
    if excitation < -PARTNER_SPLITTING:
        yield (
            f"It lies {-excitation * HARTREE_IN_EV:.2f} eV below the ground state, so that is not "
            "the lowest state of this molecule under this functional."
        )
    # By the Thomas-Reiche-Kuhn sum rule, all states along one axis share a third of the electrons.
    if strength > electrons / 3:
        yield (
            f"Its oscillator strength of {strength:.2f} is impossible: the sum rule allows "
            f"{electrons / 3:.2f} for all states together along one axis. Trust neither it nor "
            "the energy."
        )


def ion_warnings(binding_energy: float, has_low_spin_partner: bool) -> Iterator[str]:
    """Warn of an electron that is not bound, and of a line that an open shell splits in two."""
    if binding_energy < 0:
        yield (
            "The binding energy is negative: only the basis keeps this electron on the molecule."
        )
    if has_low_spin_partner:
        yield (
            "This is the high-spin ion. The line of the lower spin, which an open shell also "
            "gives, is left out."
        )


def open_shell_limit(multiplicity: int) -> str:
    """Word the caution that a search in an open shell's own spin leaves some states out."""
    return (
        f"A search for {spin_name(multiplicity)}s of an open shell covers promotions into and "
        "out of its singly occupied orbitals. It leaves out those from a full orbital to an empty "
        "one, which are not one determinant, and those between degenerate orbitals."
    )


def degenerate_shell_warnings(orbitals: Orbitals) -> Iterator[str]:
    """Warn if a search of the ground state's spin misses other terms of its own configuration.

    One electron or one hole in a set of n orbitals has n places, which are all one term. With more
    ways than that to fill the sets, as d7 has 10, there are further terms.
    """
    ways, most_orbitals = 1, 1
    for number in np.unique(orbitals.degenerate_sets[orbitals.occupations == 1]):
        filling = orbitals.occupations[orbitals.degenerate_sets == number]
        singly_occupied = int(np.count_nonzero(filling == 1))
        if singly_occupied < len(filling):
            ways *= math.comb(len(filling), singly_occupied)
            most_orbitals = max(most_orbitals, len(filling))
    if ways > most_orbitals:
        yield (
            "States are missing, and probably the lowest excited ones. The ground state's partly "
            "filled degenerate orbitals give other terms of the same spin, as d7 gives 4P beside "
            "4F. The search leaves them out, and a state's number does not count them. They need "
            "a multiconfigurational method, such as CASSCF."
        )

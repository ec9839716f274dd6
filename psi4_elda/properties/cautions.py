"""When a converged result should not be taken at face value."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np
from qcelemental import constants, covalentradii
from scipy.spatial.distance import pdist, squareform

from psi4_elda.arrays import Array, Indices
from psi4_elda.ground.lowest import NO_GAP
from psi4_elda.results.records import EnsembleMember, State, Tdlda
from psi4_elda.units import HARTREE_IN_EV

# By kind of state, from the errors in docs/accuracy.md.
LARGE_K_TERMS = {"single": 2.0 / HARTREE_IN_EV, "double": 1.0 / HARTREE_IN_EV}
MIXED_WEIGHT = 0.6
LEAST_ESCAPE = 0.1 / HARTREE_IN_EV
# Of the sum of covalent radii. Ångström read as bohr gives 0.53 at most; Cr2 has 0.60.
SHORT_BOND = 0.57
LARGE_OVERLAP = 0.3
# Partners further apart than this have relaxed differently, rather than met grid noise.
PARTNER_SPLITTING = 0.005 / HARTREE_IN_EV


def state_warnings(state: State, states: Sequence[State]) -> Iterator[str]:
    if not state.pure_term:
        yield (
            "This configuration of degenerate orbitals is not a pure term: its energy is an "
            "average of several."
        )
    if state.energy is None:
        return
    if (k_term := state.energy_terms["k"]) > LARGE_K_TERMS.get(state.kind, math.inf):
        yield (
            f"The K term is large ({k_term * HARTREE_IN_EV:.1f} eV). eLDA does not screen it, so "
            "the energy is unreliable and probably too high."
        )
    if (state.orbital_weight or 1) < MIXED_WEIGHT:
        yield (
            f"An orbital keeps only {state.orbital_weight:.0%} of the one asked for, so the state "
            "is a strong mixture of promotions."
        )
    if state.kind != "ground" and (state.ground_overlap or 0) > LARGE_OVERLAP:
        yield f"The overlap with the ground state is large ({state.ground_overlap:.2f})."
    for other in states:
        is_partner = other.label in state.degenerate_partners
        if is_partner and other.energy and abs(other.energy - state.energy) > PARTNER_SPLITTING:
            yield (
                f"Its degenerate partner lies {(other.energy - state.energy) * HARTREE_IN_EV:+.3f} "
                "eV away: each has a density of lower symmetry, and relaxes in its own way."
            )


def ground_warnings(gap: float) -> Iterator[str]:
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
    for low, high in permutations(members, 2):
        if high.energy > low.energy + PARTNER_SPLITTING and high.weight > low.weight + 1e-9:
            yield (
                f"The weights rise with energy: '{high.label}' has more than '{low.label}'. "
                "The ensemble's variational principle does not hold."
            )
            return


def geometry_warnings(numbers: Indices, charges: Array, geometry: Array) -> Iterator[str]:
    atoms = np.flatnonzero(charges)
    radii = np.array([covalentradii.get(int(numbers[k]), missing=3.0) for k in atoms])
    distances = squareform(pdist(geometry[atoms])) if len(atoms) > 1 else np.zeros((1, 1))
    for first, second in np.argwhere(np.triu(distances < SHORT_BOND * (radii[:, None] + radii), 1)):
        yield (
            f"Atoms {atoms[first] + 1} and {atoms[second] + 1} are only "
            f"{distances[first, second] * constants.bohr2angstroms:.2f} Å apart, far less than any "
            "bond. Check the unit of the coordinates."
        )
        return


def lower_symmetry_warnings(drop: float, group: str) -> Iterator[str]:
    if drop:
        yield (
            f"This ground state is a minimum only within {group}. One of lower symmetry lies at "
            f"least {drop * HARTREE_IN_EV:.2f} eV below it: add `symmetry c1` to the molecule."
        )


def escape_warnings(own: float, on_triplet: float) -> Iterator[str]:
    if own < on_triplet / 2 and on_triplet - own > LEAST_ESCAPE:
        yield (
            f"The singlet has shed most of its K term: {own * HARTREE_IN_EV:.2f} eV is left of the "
            f"{on_triplet * HARTREE_IN_EV:.2f} eV on its triplet's orbitals. Its orbitals have "
            "changed character to escape it, so this may not be the state that you mean."
        )


def frozen_rotation_warnings(member: str) -> Iterator[str]:
    yield (
        f"The ensemble does not tend to the pure state '{member}' as its weight tends to 1. That "
        "state keeps some rotations frozen, which the ensemble relaxes, so it can lie an eV lower."
    )

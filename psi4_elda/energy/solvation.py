"""E = v0 . Q v0 / 2 + (v - v0) . Q v0 + (v - v0) . Q_fast (v - v0) / 2

v is the molecule's potential on the cavity's surface, and v0 the one at which the solvent's slow
polarisation is frozen. Q has the static permittivity, and Q_fast the optical one. In equilibrium
v0 is v. Each member of an ensemble polarises the solvent by itself, as it has its Hartree energy.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.energy.term import Curvature, ShellTerm
from psi4_elda.engine import Answer, Continuum, Density, forces


class Polarisation:
    """How the solvent answers a state: in full, or with its slow part `frozen_at` a density."""

    def __init__(self, continuum: Continuum, frozen_at: Array | None = None) -> None:
        self.continuum = continuum
        self.frozen_at = frozen_at  # an AO density matrix
        solvent = continuum.solvent
        # The permittivity of the part that is free to answer.
        self.epsilon = solvent.epsilon if frozen_at is None else solvent.optical_epsilon
        self._frozen_charge = self._frozen_reaction = np.zeros_like(continuum.nuclei)
        if frozen_at is not None:
            charges = continuum.nuclei + continuum.electrons([Density.of_matrix(frozen_at)])
            (self._frozen_charge,) = charges
            (self._frozen_reaction,) = continuum.reactions(charges, solvent.epsilon)

    def answer(self, electrons: Array) -> tuple[Array, Array]:
        """Return the energy and the reaction of the molecule, for each row of `electrons`."""
        changes = self.continuum.nuclei + electrons - self._frozen_charge
        free_reactions = self.continuum.reactions(changes, self.epsilon)
        energies = (self._frozen_charge / 2 + changes) @ self._frozen_reaction
        energies += np.sum(changes * free_reactions, axis=1) / 2
        return energies, self._frozen_reaction + free_reactions

    def energy(self, density: Array) -> float:
        """Return the solvent's energy around the nuclei and this AO density matrix."""
        (energy,), _ = self.answer(self.continuum.electrons([Density.of_matrix(density)]))
        return float(energy)

    def kernel_applied(self, changes: Sequence[Density]) -> list[Array]:
        """Return the AO matrix of the solvent's answer to each change in the density."""
        continuum = self.continuum
        return continuum.operators(continuum.reactions(continuum.electrons(changes), self.epsilon))

    def slope_by_frozen_density(self, density: Array) -> Array:
        """Differentiate the energy at this density by `frozen_at`, as an AO matrix."""
        assert self.frozen_at is not None
        continuum = self.continuum
        change = continuum.electrons([Density.of_matrix(density - self.frozen_at)])
        in_full = continuum.reactions(change, continuum.solvent.epsilon)
        (slope,) = continuum.operators(in_full - continuum.reactions(change, self.epsilon))
        return slope


class OrbitalScreening:
    """The solvent's part of (pp|qq) between some orbitals. Each is worked out when first named."""

    def __init__(self, polarisation: Polarisation, orbitals: Array) -> None:
        self._polarisation = polarisation
        self._orbitals = orbitals
        self._known: dict[int, tuple[Array, Array]] = {}  # its charge, and the reaction to that

    def energies(self, changes: Array) -> Array:
        """Return the solvent's energy, never positive, of each row of changes in occupation."""
        used = np.flatnonzero(changes.any(axis=0)).tolist()
        if new := [p for p in used if p not in self._known]:
            continuum = self._polarisation.continuum
            charges = continuum.electrons([Density(self._orbitals[:, [p]]) for p in new])
            reactions = continuum.reactions(charges, self._polarisation.epsilon)
            self._known.update(zip(new, zip(charges, reactions, strict=True), strict=True))
        charges, reactions = np.swapaxes([self._known[p] for p in used], 0, 1)
        return np.sum(changes[:, used] @ (charges @ reactions.T) * changes[:, used], axis=1) / 2


@dataclass
class Solvation(ShellTerm):
    """The free energy of the solvent's polarisation, by each member's density."""

    polarisation: Polarisation
    weights: Array  # (members,)
    occupations: Array  # (members, orbitals)
    name = "solvent"

    def __post_init__(self) -> None:
        self._last: tuple[Sequence[Answer], Array, list[Array]] | None = None

    def _members(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[Array, list[Array]]:
        """Return each member's energy and AO operator. They are kept while `answers` stand."""
        if self._last is None or self._last[0] is not answers:
            continuum = self.polarisation.continuum
            densities = [Density.occupied(orbitals, row) for row in self.occupations]
            energies, reactions = self.polarisation.answer(continuum.electrons(densities))
            self._last = answers, energies, continuum.operators(reactions)
        return self._last[1:]

    def evaluate(self, orbitals: Array, answers: Sequence[Answer]) -> tuple[float, Array]:
        energies, operators = self._members(orbitals, answers)
        derivative = np.zeros_like(orbitals)
        for weight, row, operator in zip(self.weights, self.occupations, operators, strict=True):
            filled = row != 0
            derivative[:, filled] += operator @ orbitals[:, filled] * (2 * weight * row[filled])
        return float(self.weights @ energies), derivative

    def nuclear_gradient(self, orbitals: Array) -> list[forces.Piece]:
        """Write the energy as v . Q v / 2 + (v - v0) . (Q_fast - Q) (v - v0) / 2."""
        static = self.polarisation.continuum.solvent.epsilon
        frozen_at = self.polarisation.frozen_at
        pieces: list[forces.Piece] = []
        for weight, row in zip(self.weights, self.occupations, strict=True):
            density = orbitals * row @ orbitals.T
            pieces.append(
                forces.SolventPiece(share=weight, epsilon=static, density=density, has_nuclei=True)
            )
            if frozen_at is not None:
                change = density - frozen_at
                for share, epsilon in ((weight, self.polarisation.epsilon), (-weight, static)):
                    pieces.append(forces.SolventPiece(share=share, epsilon=epsilon, density=change))
        return pieces

    def add_curvature(
        self, orbitals: Array, answers: Sequence[Answer], curvature: Curvature
    ) -> None:
        """Add the reaction to each shell's Fock operator. Its change in a step is left out."""
        _, reactions = self._members(orbitals, answers)
        for weight, row, reaction in zip(self.weights, self.occupations, reactions, strict=True):
            for shell, operator in curvature.operators.items():
                operator += weight * row[shell] * reaction

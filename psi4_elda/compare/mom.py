"""Unrestricted Kohn-Sham for the same promotions, each held to its starting orbitals."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.energy.theory import Theory
from psi4_elda.engine import libxc
from psi4_elda.results.records import LSDA_FUNCTIONALS
from psi4_elda.session.model import EnergyModel
from psi4_elda.session.reference import Reference
from psi4_elda.session.session import Session
from psi4_elda.session.solution import Failure, Outcome, Solution, required
from psi4_elda.solver.objective import rotation_matrix
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.form import unrestricted_form

# Of a functional's sampled values. A change in the last only costs a new solve.
_DEFINITION_DECIMALS = 7


def comparison_theory(source: str | Mapping[str, Any]) -> Theory:
    """Return the theory for a value of `compare_xc=`."""
    if isinstance(source, str) and source in libxc.CORRELATIONS:
        return Theory(local=libxc.slater_with(source))
    return Theory.named(source)


class MomState(NamedTuple):
    """A converged determinant."""

    energy: float
    spin_squared: float
    # Of an open-shell singlet: 2 E - E(triplet), or how the triplet failed.
    purified: float | Failure | None = None


class Mom:
    """Solves promotions as single unrestricted determinants.

    An open-shell singlet's is an equal mixture of the singlet and its triplet.
    """

    def __init__(self, session: Session, theory: Theory) -> None:
        self.session = session
        self.theory = theory
        self._is_lsda = theory.is_elda and theory.name in LSDA_FUNCTIONALS
        self._reference = Reference(session.engine, theory, session.orbitals)
        # Share the session's J and K matrices of single orbitals, so that none is built twice.
        self._reference.operators = session.operators

    @cached_property
    def excited_reference(self) -> Reference:
        """What excited states share. For absorption, MOM's ground state freezes the solvent."""
        if not self.session.system.surroundings.freezes_solvent:
            return self._reference
        ground = self.session.ground_configuration
        alpha, beta = self._occupied(ground, required(self.solve(ground)))
        return self._reference.frozen_at(alpha @ alpha.T + beta @ beta.T)

    @cached_property
    def _file_prefix(self) -> str:
        """What its files in a checkpoint begin with. It tells every two functionals apart."""
        if self._is_lsda:
            return f"mom-{self.theory.name}"
        # Adding zero turns a rounded -0.0 into 0.0.
        definition = self.theory.definition()
        for key in ("values", "probe"):
            definition[key] = (np.round(definition[key], _DEFINITION_DECIMALS) + 0.0).tolist()
        text = json.dumps(definition, sort_keys=True)
        return f"mom-{hashlib.sha256(text.encode()).hexdigest()[:16]}"

    def _occupied(self, configuration: Configuration, solution: Solution) -> list[Array]:
        """The solved determinant's occupied alpha orbitals, and its beta ones."""
        model = self.model(configuration)
        vectors = model.reference @ rotation_matrix(model.space, solution.position)
        (determinant,) = model.form.determinants
        return [vectors[:, filling > 0] for filling in (determinant.alpha, determinant.beta)]

    def _occupations(self, configuration: Configuration) -> np.ndarray:
        """The electrons in each alpha orbital, then in each beta orbital."""
        orbitals = self.session.orbitals
        alpha, beta = configuration.determinants(orbitals)[0]
        occupations = np.zeros((2, len(orbitals)))
        occupations[0, alpha] = 1
        occupations[1, beta] = 1
        return occupations.ravel()

    def model(self, configuration: Configuration) -> EnergyModel:
        """Build the determinant's energy as a function of its alpha and beta orbitals' rotations.

        The orbitals that gain or lose an electron are marked as active, for the solver.
        """
        occupations = self._occupations(configuration)
        ground = self._occupations(self.session.ground_configuration)
        active = tuple(np.flatnonzero(occupations != ground).tolist())
        reference = self.excited_reference if active else self._reference
        return EnergyModel(reference, unrestricted_form(occupations, active))

    def solve(self, configuration: Configuration) -> Outcome:
        """Optimise the determinant to a stationary point, or for the ground state a minimum."""
        label = configuration.label(self.session.orbitals)
        return self.session.solve_model(
            self.session.store.name(configuration, self._file_prefix),
            f"LSDA {label}" if self._is_lsda else f"MOM {label}, {self.theory.name}",
            lambda: self.model(configuration),
            minimise=configuration == self.session.ground_configuration,
        )

    def state(self, configuration: Configuration) -> MomState | Failure:
        """Solve a promotion, and for an open-shell singlet its triplet too."""
        outcome = self.solve(configuration)
        if isinstance(outcome, Failure):
            return outcome
        solution = required(outcome)
        alpha, beta = self._occupied(configuration, solution)
        projection = (alpha.shape[1] - beta.shape[1]) / 2
        paired = np.square(alpha.T @ self.session.system.overlap @ beta).sum()
        spin_squared = projection * (projection + 1) + beta.shape[1] - paired
        state = MomState(energy=solution.energy, spin_squared=float(spin_squared))
        if not configuration.is_low_spin(self.session.orbitals):
            return state
        triplet = self.solve(replace(configuration, multiplicity=3))
        if isinstance(triplet, Failure):
            return state._replace(purified=triplet)
        return state._replace(purified=2 * solution.energy - required(triplet).energy)

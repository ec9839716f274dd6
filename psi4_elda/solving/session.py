"""The states of one molecule: each solved once, from one ground state and one engine."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from psi4_elda.arrays import Array, diagonal_elements
from psi4_elda.engine.runtime import progress_bar
from psi4_elda.engine.system import Engine
from psi4_elda.solver.search import rotation_matrix
from psi4_elda.solving import printing
from psi4_elda.solving.assemble import restricted_model
from psi4_elda.solving.checkpoint import Checkpoint
from psi4_elda.solving.model import EnergyModel
from psi4_elda.solving.solution import Ground, Outcome, OutOfRange, Solution, optimise
from psi4_elda.states.configuration import Configuration, Members, ground_configuration
from psi4_elda.states.form import EnergyForm
from psi4_elda.xc import Functional

_CACHED_OPERATORS = 12


def storage_name(method: str, configuration: Configuration) -> str:
    sides = ("_".join(map(str, side)) for side in (configuration.holes, configuration.particles))
    return "-".join([method, str(configuration.multiplicity), *sides]).rstrip("-")


class Solved(NamedTuple):
    """A state or an ensemble, with the session whose orbitals its solution turns."""

    session: Session
    members: Members
    solution: Solution


class Session:
    def __init__(
        self,
        engine: Engine,
        functional: Functional,
        ground: Ground,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.engine, self.system, self.functional = engine, engine.system, functional
        self.ground, self.orbitals = ground, ground.orbitals
        self.ground_configuration = ground_configuration(self.orbitals)
        self.progress = progress_bar(" states")
        self._checkpoint = checkpoint or Checkpoint(None, self.system, functional)
        self._outcomes: dict[str, Outcome] = {}
        coulomb, coefficients = engine.coulomb, self.orbitals.coefficients
        # The J and K matrices of a ground-state orbital, which many states share.
        self.operators = lru_cache(_CACHED_OPERATORS)(
            lambda index: coulomb.orbital_operators(coefficients[:, [index]])[0]
        )

    def model(self, members: Members) -> EnergyModel:
        ensemble = EnergyForm.of(members, self.orbitals)
        return restricted_model(
            self.engine, self.functional, self.orbitals, ensemble, self.operators
        )

    def solve(
        self, configuration: Configuration, *, ceiling: float = np.inf, start: Array | None = None
    ) -> Outcome:
        if configuration == self.ground_configuration:
            # The reference orbitals are this state's already.
            size = len(self.model({configuration: 1.0}).space.scale)
            own = self.ground.solution
            return Solution(own.energy, own.parts, np.zeros(size), own.fock_builds, 1.0)
        return self.solve_model(
            storage_name("elda", configuration),
            configuration.label(self.orbitals),
            lambda: self.model({configuration: 1.0}),
            ceiling=ceiling,
            start=start,
        )

    def solve_members(self, members: Members, start: Array | None = None) -> Outcome:
        if len(weighted := [member for member, weight in members.items() if weight]) == 1:
            return self.solve(weighted[0], start=start)
        text = repr(sorted((storage_name("", c), round(w, 12)) for c, w in members.items()))
        name = "elda-ensemble-" + hashlib.sha256(text.encode()).hexdigest()[:16]
        return self.solve_model(name, "ensemble", lambda: self.model(members), start=start)

    def solve_model(
        self,
        name: str,
        title: str,
        model: Callable[[], EnergyModel],
        *,
        ceiling: float = np.inf,
        start: Array | None = None,
        minimise: bool = False,
    ) -> Outcome:
        """Optimise `model()`, unless this run or its checkpoint has the answer already."""
        known = self._outcomes.get(name)
        if known is None and isinstance(known := self._checkpoint.load(name), Solution):
            printing.note(f"Read from the checkpoint: {title}")
        if known is None or (isinstance(known, OutOfRange) and known.bound <= ceiling):
            self.progress.set_postfix_str(title)
            known = optimise(
                model(),
                self.system.options,
                title,
                lambda index: self.orbitals.frontier_name(index % len(self.orbitals)),
                ceiling=ceiling,
                start=start,
                minimise=minimise,
            )
            self._checkpoint.save(name, known)
            self.progress.update()
        self._outcomes[name] = known
        return known

    def coefficients(self, members: Members, solution: Solution) -> Array:
        """The optimised orbitals, in the order of the ground state's."""
        space = self.model(members).space
        return self.orbitals.coefficients @ rotation_matrix(space, solution.position)

    def canonical_orbitals(self, members: Members, solution: Solution) -> tuple[Array, Array]:
        """For display: the orbitals, canonical within the full and the empty shell, and their
        energies under the Fock operator of the fullest shell. Costs a Fock build.
        """
        if list(members) == [self.ground_configuration]:
            return self.orbitals.coefficients, self.orbitals.energies
        model = self.model(members)
        space = model.space
        rotation = rotation_matrix(space, solution.position)
        model.evaluate(rotation)
        fullest = max(space.shells, key=lambda shell: space.occupations[shell])
        fock = model.shell_operators()[fullest] / space.occupations[fullest]
        vectors = self.orbitals.coefficients @ rotation
        for shell in space.shells:
            for own, _ in space.sector_pairs(shell, shell):
                block = vectors[:, own]
                vectors[:, own] = block @ np.linalg.eigh(block.T @ fock @ block)[1]
        return vectors, diagonal_elements(fock, vectors)

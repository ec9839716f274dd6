"""What a solvent does to a state: its share of the energy, the emission, and what leaks out."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.properties.state_function import StateFunction, density_matrix
from psi4_elda.session.model import EnergyModel
from psi4_elda.session.session import Session
from psi4_elda.session.solution import Outcome, Solution
from psi4_elda.spectrum.mixture import Mixture

# Electrons outside the cavity, beyond the ground state's. A valence state has up to 0.25, and a
# Rydberg state over 0.6.
_MOST_OUTSIDE = 0.4
_NAME_DECIMALS = 6  # densities that agree to these share a file in the checkpoint


@dataclass(frozen=True)
class SolventEffects:
    """A state's values in a solvent, in hartree. In the gas phase it has none."""

    shift: float | None = None
    emission_energy: float | None = None
    warnings: tuple[str, ...] = ()


def _ground_beneath(state: Mixture, density: Array) -> Outcome:
    """Optimise the ground state in the slow polarisation that a state's density leaves behind."""
    session = state.session
    label = state.leading.label(session.orbitals)
    if len(state.weights) > 1:
        label = f"the state that is mostly {label}"
    ground = session.ground_configuration
    digest = hashlib.sha256((density.round(_NAME_DECIMALS) + 0.0).tobytes()).hexdigest()[:16]
    form = session.theory.form({ground: 1.0}, session.orbitals)
    return session.solve_model(
        f"{session.store.name(ground)}-emission-{digest}",
        f"ground, in the slow polarisation of {label}",
        lambda: EnergyModel(session.reference.frozen_at(density), form),
        minimise=True,
    )


def _leak_warnings(session: Session, density: Array) -> list[str]:
    """Warn of a state that has many more electrons outside the cavity than the ground state."""
    change = density - density_matrix(session.origin.coefficients, session.origin.occupations)
    outside = float(np.vdot(change, session.engine.outside_cavity))
    if outside < _MOST_OUTSIDE:
        return []
    return [
        f"It has {outside:.1f} electrons more outside the solvent's cavity than the ground state, "
        "as a Rydberg state does. The continuum does not repel them as a liquid would, so it "
        "probably lies too low."
    ]


def solvent_effects(state: Mixture) -> SolventEffects:
    """Work out a converged state's values in the solvent. Its emission costs a short solve.

    A solved level's components share one solution, and so these values.
    """
    session = state.session
    polarisation = session.reference.polarisation
    if polarisation is None:
        return SolventEffects()
    if state.leading == session.ground_configuration:
        return SolventEffects(shift=0.0)
    density = StateFunction.of(state.solved).density
    warnings = _leak_warnings(session, density)
    emission_energy = None
    if session.system.surroundings.solvation == "equilibrium":
        ground = _ground_beneath(state, density)
        if isinstance(ground, Solution):
            emission_energy = state.energy - ground.energy
        else:
            warnings.append(
                "It has no emission energy: the ground state under it did not converge."
            )
    return SolventEffects(
        shift=polarisation.energy(density) - session.ground_solution.parts["solvent"],
        emission_energy=emission_energy,
        warnings=tuple(warnings),
    )

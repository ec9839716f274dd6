"""What a solvent does to a state: its share of the energy, the emission, and what leaks out."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.properties.state_function import density_matrix, function_at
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


def mixture_density(mixture: Mixture) -> Array:
    """Return a coupled state's AO density matrix, on the same footing as its dipole.

    Each promotion brings its relaxed density. The terms between two are on the ground's orbitals.
    """
    session = mixture.session
    density = np.zeros_like(session.system.overlap)
    for promotion, weight in mixture.weights.items():
        density += (
            weight * function_at(session, promotion, mixture.positions.get(promotion)).density
        )
    if len(mixture.amplitudes) > 1:
        vectors = session.origin.coefficients
        amplitudes = np.zeros((len(session.orbitals),) * 2)  # by hole and particle
        for promotion, amplitude in mixture.amplitudes.items():
            amplitudes[promotion.holes[0], promotion.particles[0]] = amplitude
        between = amplitudes.T @ amplitudes - amplitudes @ amplitudes.T
        np.fill_diagonal(between, 0)
        density += vectors @ between @ vectors.T
    return density / sum(mixture.weights.values())  # the smallest promotions are not listed


def _ground_beneath(state: Mixture, density: Array) -> Outcome:
    """Optimise the ground state in the slow polarisation that a state's density leaves behind."""
    session = state.session
    label = state.leading.label(session.orbitals)
    if len(state.amplitudes) > 1:
        label = f"the state that is mostly {label}"
    ground = session.ground_configuration
    digest = hashlib.sha256((density.round(_NAME_DECIMALS) + 0.0).tobytes()).hexdigest()[:16]
    form = session.theory.form({ground: 1.0}, session.orbitals)
    return session.solve_model(
        f"{session.file_name(ground)}-emission-{digest}",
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

    A degenerate level's components all get their mean, as they do of the energy.
    """
    session = state.session
    polarisation = session.reference.polarisation
    if polarisation is None:
        return SolventEffects()
    if state.leading == session.ground_configuration:
        return SolventEffects(shift=0.0)
    components = state.components or [state]
    densities = [mixture_density(component) for component in components]
    solvent_energy = fmean(map(polarisation.energy, densities))
    warnings = _leak_warnings(session, np.mean(densities, axis=0))
    emission_energy = None
    if session.system.surroundings.solvation == "equilibrium":
        grounds = list(map(_ground_beneath, components, densities))
        energies = [ground.energy for ground in grounds if isinstance(ground, Solution)]
        if len(energies) == len(grounds):
            emission_energy = state.energy - fmean(energies)
        else:
            warnings.append(
                "It has no emission energy: the ground state under it did not converge."
            )
    return SolventEffects(
        shift=solvent_energy - session.ground_solution.parts["solvent"],
        emission_energy=emission_energy,
        warnings=tuple(warnings),
    )

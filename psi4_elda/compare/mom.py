"""Unrestricted LSDA for the same promotions, each held to its starting orbitals."""

from __future__ import annotations

import numpy as np

from psi4_elda.properties.state_function import determinants
from psi4_elda.solving.assemble import unrestricted_model
from psi4_elda.solving.model import EnergyModel
from psi4_elda.solving.session import Session, storage_name
from psi4_elda.solving.solution import Outcome
from psi4_elda.states.configuration import Configuration
from psi4_elda.xc import Functional


def mom_model(
    session: Session, functional: Functional, configuration: Configuration
) -> EnergyModel:
    orbitals, count = session.orbitals, len(session.orbitals)

    def occupations(of: Configuration) -> np.ndarray:
        alpha, beta = determinants(of, orbitals)[0]
        return np.concatenate([np.isin(np.arange(count), own) for own in (alpha, beta)]) * 1.0

    own = occupations(configuration)
    return unrestricted_model(
        session.engine,
        functional,
        np.tile(orbitals.coefficients, 2),
        np.tile(orbitals.irreps, 2),
        own,
        np.flatnonzero(own != occupations(session.ground_configuration)).tolist(),
        lambda index: session.operators(index % count),
    )


def solve_mom(session: Session, functional: Functional, configuration: Configuration) -> Outcome:
    """A singlet is its one broken-symmetry determinant, with no spin purification."""
    return session.solve_model(
        storage_name(f"mom-{functional.name}", configuration),
        f"LSDA {configuration.label(session.orbitals)}",
        lambda: mom_model(session, functional, configuration),
        minimise=configuration == session.ground_configuration,
    )

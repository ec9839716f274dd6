"""The terms that make up eLDA, and those of the unrestricted LSDA it is compared with."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from psi4_elda.arrays import Array, Indices
from psi4_elda.energy.exchange_correlation import ExchangeCorrelation
from psi4_elda.energy.hartree import Hartree
from psi4_elda.energy.k_term import KTerm
from psi4_elda.energy.local import local_model, spin_model
from psi4_elda.energy.one_electron import OneElectron
from psi4_elda.engine.system import Engine
from psi4_elda.solver.objective import RotationSpace
from psi4_elda.solving.model import EnergyModel
from psi4_elda.states.form import EnergyForm
from psi4_elda.states.orbitals import Orbitals
from psi4_elda.xc import Functional

Operators = Callable[[int], tuple[Array, Array]]


def restricted_model(
    engine: Engine,
    functional: Functional,
    reference: Orbitals,
    ensemble: EnergyForm,
    operators: Operators | None = None,
) -> EnergyModel:
    local = local_model(functional, ensemble)
    terms = [
        OneElectron(engine.system.core_hamiltonian, ensemble.occupations),
        Hartree(ensemble.weights, ensemble.member_occupations),
        KTerm(ensemble.k_terms, reference.irreps),
        ExchangeCorrelation(local, reference.irreps, engine.grid, engine.coarse_grid),
    ]
    space = RotationSpace(ensemble.occupations, reference.irreps, ensemble.active)
    return EnergyModel(engine, terms, reference.coefficients, space, operators)


def unrestricted_model(
    engine: Engine,
    functional: Functional,
    coefficients: Array,
    irreps: Indices,
    occupations: Array,
    active: Sequence[int],
    operators: Operators | None = None,
) -> EnergyModel:
    """Every array holds the alpha orbitals, then as many beta orbitals."""
    is_beta = np.arange(len(irreps)) >= len(irreps) // 2
    local = spin_model(functional, np.array([occupations * ~is_beta, occupations * is_beta]))
    terms = [
        OneElectron(engine.system.core_hamiltonian, occupations),
        Hartree(np.ones(1), occupations[None]),
        ExchangeCorrelation(local, irreps, engine.grid, engine.coarse_grid),
    ]
    space = RotationSpace(occupations, irreps, active, spins=is_beta.astype(int))
    return EnergyModel(engine, terms, coefficients, space, operators)

"""What all states of one theory share, and the terms of a state's energy."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cache, lru_cache, partial

from psi4_elda.arrays import Array, Indices
from psi4_elda.energy.baseline import Baseline
from psi4_elda.energy.dispersion import Dispersion
from psi4_elda.energy.exact_exchange import ExactExchange
from psi4_elda.energy.exchange_correlation import ExchangeCorrelation
from psi4_elda.energy.external import External
from psi4_elda.energy.hartree import Hartree
from psi4_elda.energy.k_term import KTerm
from psi4_elda.energy.nuclear_repulsion import NuclearRepulsion
from psi4_elda.energy.one_electron import OneElectron
from psi4_elda.energy.pair_exchange import PairExchange
from psi4_elda.energy.solvation import Polarisation, Solvation
from psi4_elda.energy.spin_kernel import GroundKernel, SpinKernel
from psi4_elda.energy.term import ShellTerm, Term
from psi4_elda.energy.theory import Theory
from psi4_elda.energy.transition import TransitionHartree
from psi4_elda.engine import Engine
from psi4_elda.states.form import EnergyForm
from psi4_elda.states.natural_pairs import Columns
from psi4_elda.states.orbitals import Orbitals

# Orbitals whose J and K matrices are kept. It bounds their memory.
_CACHED_OPERATORS = 24


class Reference:
    """The orbitals that every state of one theory turns, and what those states share.

    `is_final` is false while the ground state is still sought, when a rough baseline will do.
    Any solvent is in equilibrium with each state, until it is frozen.
    """

    def __init__(
        self, engine: Engine, theory: Theory, orbitals: Orbitals, is_final: bool = True
    ) -> None:
        self.engine = engine
        self.theory = theory
        self.orbitals = orbitals
        self._is_final = is_final
        self.take_baseline_at(orbitals)
        self.operators = _cached_operators(engine, orbitals)
        short_range_share, _ = theory.exchange
        self.kernel = GroundKernel(orbitals, share=1 - short_range_share)
        self._geometry_terms: list[ShellTerm] = [NuclearRepulsion(engine.system)]
        if theory.semilocal and theory.semilocal.has_dispersion:
            self._geometry_terms.append(Dispersion(theory.semilocal, engine.system))
        self.polarisation = Polarisation(engine.continuum) if engine.continuum else None

    def take_baseline_at(self, orbitals: Orbitals) -> None:
        """Choose the ground state on whose xc data the estimates build, once they are needed."""
        self.baseline = cache(partial(Baseline, self.engine, self.theory, orbitals, self._is_final))

    def frozen_at(self, density: Array) -> Reference:
        """Return a copy, with the solvent's slow polarisation frozen at this AO density matrix."""
        assert self.engine.continuum
        frozen = copy(self)
        frozen.polarisation = Polarisation(self.engine.continuum, frozen_at=density)
        return frozen

    def terms(self, form: EnergyForm, irreps: Indices) -> list[ShellTerm]:
        """List every term of the energy of a state of this form, in the order of the output."""
        engine = self.engine
        theory = self.theory
        terms = [
            *self._geometry_terms,
            OneElectron(hamiltonian=engine.system.core_hamiltonian, occupations=form.occupations),
            Hartree(weights=form.weights, occupations=form.member_occupations),
            KTerm(terms=form.k_terms, size=len(irreps)),
            ExchangeCorrelation(
                theory=theory, form=form, irreps=irreps, engine=engine, baseline=self.baseline
            ),
        ]
        if any(theory.exchange):
            engine.prepare_exchange()
            exchange = ExactExchange(
                determinants=form.determinants,
                shares=theory.exchange,
                integrals=engine.integrals,
                occupations=form.occupations,
                baseline=self.baseline,
            )
            terms.append(exchange)
        if engine.external:
            terms.append(External(potential=engine.external, occupations=form.occupations))
        if self.polarisation:
            solvation = Solvation(
                polarisation=self.polarisation,
                weights=form.weights,
                occupations=form.member_occupations,
            )
            terms.append(solvation)
        return terms

    def pair_terms(self, columns: Columns, multiplicity: int, irreps: Indices) -> list[Term]:
        """List the further terms of a solved state, which couple its pairs."""
        if len(columns.holes) == 1:
            return []
        engine, theory = self.engine, self.theory
        is_roks_singlet = multiplicity == 1 and not theory.has_k_terms
        sign = -1 if is_roks_singlet else 1
        terms: list[Term] = [SpinKernel(sign, self.kernel, columns, irreps, engine)]
        if any(theory.exchange):
            terms.append(PairExchange(columns, is_roks_singlet, theory.exchange, engine.integrals))
        if multiplicity == 1 and theory.has_k_terms:
            terms.append(TransitionHartree(theory.k_coefficient, columns, irreps, engine))
        return terms


def _cached_operators(engine: Engine, orbitals: Orbitals) -> Callable[..., tuple[Array, Array]]:
    """Make the function that gives the J and K matrices of one of the orbitals.

    Neighbouring orbitals are built together, in batches that are counted from the LUMO.
    """
    batch_size = engine.integrals.batch
    lumo = orbitals.occupied_count

    @lru_cache(_CACHED_OPERATORS // batch_size)
    def batch(start: int, end: int, long_range: bool) -> list[tuple[Array, Array]]:
        return engine.integrals.orbital_operators(orbitals.coefficients[:, start:end], long_range)

    def operators(index: int, long_range: bool = False) -> tuple[Array, Array]:
        # The bounds of the batch that holds this orbital.
        end = index - (index - lumo) % batch_size + batch_size
        start = max(end - batch_size, 0)
        return batch(start, end, long_range)[index - start]

    return operators

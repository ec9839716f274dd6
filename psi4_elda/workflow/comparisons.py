"""MOM and TDLDA for the states that a calculation has found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from psi4_elda.compare.mom import Mom, MomState, comparison_theory
from psi4_elda.compare.tdlda import Root, TdldaSolver, pair_up
from psi4_elda.energy.theory import Theory
from psi4_elda.engine import System
from psi4_elda.errors import ConvergenceError, UnsupportedError
from psi4_elda.session.session import Session
from psi4_elda.session.solution import Failure, rank_energy
from psi4_elda.states.configuration import Configuration
from psi4_elda.workflow.request import Request

Key = tuple[Session, Configuration]


@dataclass
class Comparisons:
    """What MOM and TDLDA give for the same states."""

    mom: dict[Key, MomState | Failure] = field(default_factory=dict)
    roots: dict[int | None, list[Root]] = field(default_factory=dict)  # by multiplicity
    paired_roots: dict[Key, Root] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def engine_needs(request: Request, system: System, theory: Theory) -> tuple[float, bool]:
    """Return the range separation, and whether slopes are needed, to serve xc= and compare_xc=.

    Refuses a comparison that cannot run.
    """
    compared = comparison_theory(request.compare_xc)
    if compared.semilocal:
        compared.semilocal.dispersion(system.molecule)  # so that a missing program costs nothing
    if theory.omega and compared.omega and theory.omega != compared.omega:
        raise UnsupportedError(
            f"xc={theory.name!r} and compare_xc={compared.name!r} part the ranges at different "
            "omegas, and a run holds the integrals of one. MOM does not depend on xc=, so run it "
            "apart, without xc=."
        )
    return theory.omega or compared.omega, theory.has_slopes or compared.has_slopes


def _reach(session: Session, single: Configuration) -> float:
    """Estimate a promotion's TDLDA root: the orbital gap, or its eLDA energy if higher."""
    energies = session.orbitals.energies
    excitation = rank_energy(session.elda.finish(single)) - session.elda.ground_energy
    return max(excitation, energies[single.particles[0]] - energies[single.holes[0]])


def _add_tdlda(
    found: Comparisons, request: Request, mom: Mom, states: Sequence[Configuration]
) -> None:
    """Solve TDLDA far enough up to reach every single promotion, and pair the roots with them.

    The roots and the pairs are stored in `found`. `mom` gives the LSDA ground state.
    """
    session = mom.session
    tdlda = TdldaSolver(mom)
    counts: dict[int | None, int] = {1: request.singlets, 3: request.triplets}
    if session.system.open_count:
        counts = {None: len(states)}  # unrestricted roots have no multiplicity
    for multiplicity, searched in counts.items():
        spin = multiplicity or session.ground_configuration.multiplicity
        singles = [
            state for state in states if len(state.holes) == 1 and state.multiplicity == spin
        ]
        count = searched or len(singles)
        reach = max((_reach(session, single) for single in singles), default=-np.inf)
        roots = tdlda.roots(multiplicity, count, reach)
        found.roots[multiplicity] = roots[:count]
        for single, index in pair_up(singles, roots).items():
            found.paired_roots[session, single] = roots[index]


def compare(request: Request, session: Session, states: Sequence[Key]) -> Comparisons:
    """Run the methods that compare= names, for these states.

    Each state is a promotion, with the session whose orbitals it counts.
    """
    found = Comparisons()
    if not request.compare:
        return found
    theory = comparison_theory(request.compare_xc)

    @cache
    def mom_of(state_session: Session) -> Mom:
        return Mom(state_session, theory)

    if "mom" in request.compare:
        for state_session, state in [(session, session.ground_configuration), *states]:
            found.mom[state_session, state] = mom_of(state_session).state(state)
    if "tdlda" in request.compare:
        # A state with a local core hole is in another session. It has no root, nor has an ion.
        valence = [state for holder, state in states if holder is session and not state.is_ionised]
        try:
            _add_tdlda(found, request, mom_of(session), list(dict.fromkeys(valence)))
        except ConvergenceError as error:
            found.warnings.append(f"TDLDA failed: {error}")
    return found

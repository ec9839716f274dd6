"""What is asked of each molecule. Energies are in eV, and moves in Å."""

from __future__ import annotations

import time

import numpy as np

from psi4_elda import Result
from psi4_elda.arrays import Array
from psi4_elda.session.session import Session
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.spectrum.selection import Goal
from psi4_elda.spectrum.singles import Singles
from psi4_elda.units import HARTREE_IN_EV
from robust.bench import Bench

SNAPSHOT = 0.03  # as in dynamics at room temperature
NUDGE = 0.003  # as between two programs' geometries
JITTER = 1e-6  # as from rounding
_COUNT = 4  # of each spin
_MOST_SHIFT = 0.08  # over a nudge
_STRAIGHT = 0.01  # a path with smaller second differences has no step in it
_MOST_ERROR = 0.03  # of the estimates, which also bounds the ripple that they leave on a path


def _lowest(result: Result, count: int = _COUNT, coupled: bool = True) -> Array:
    """Return the lowest singlets' and triplets' excitation energies. One that failed is NaN."""
    states = result.coupled if coupled else result.states
    by_spin = [
        [state.excitation_energy for state in states if state.multiplicity == spin][:count]
        for spin in (1, 3)
    ]
    return np.array(by_spin, dtype=float) * HARTREE_IN_EV


def _coupled(bench: Bench, session: Session, count: int = _COUNT) -> list[Mixture]:
    """Return the lowest singlets, then triplets. No promotion is solved for its own sake."""
    singles = Singles(session)
    states = [state for spin in (1, 3) for state in singles.states(Goal(spin, count))[:count]]
    bench.counts.update(coupled=len(states), failed=sum(state.failed > 0.1 for state in states))
    return states


def _in_ev(states: list[Mixture]) -> Array:
    return HARTREE_IN_EV * np.array(
        [state.energy - state.session.ground_energy for state in states]
    )


def symmetric(bench: Bench, name: str) -> None:
    """The promotions must be the same in the molecule's own group and in C1."""
    energies = []
    for suffix in ("", "\nsymmetry c1"):
        molecule = bench.molecule(name) + suffix
        result = bench.solve(name, molecule, singlets=6, triplets=6, doubles=2, coupled=False)
        energies.append({state.label: state.energy for state in result.states})
    in_group, in_c1 = energies
    labels = [label for label in in_group | in_c1 if in_group.get(label) or in_c1.get(label)]
    pairs = np.array([(in_group.get(label), in_c1.get(label)) for label in labels], dtype=float)
    bench.compare(name, "own group against C1", np.diff(pairs) * HARTREE_IN_EV, 0.01)


def nudged(bench: Bench, name: str) -> None:
    """The coupled states must move smoothly along a path out of symmetry."""

    def spectrum(move: float, jitter: float = 0.0) -> list[Mixture]:
        with bench.session(bench.molecule(name, move, jitter)) as session:
            states = _coupled(bench, session)
            if move == NUDGE and not jitter:
                fewer = _in_ev(_coupled(bench, session, 2)).reshape(2, 2)
                usual = _in_ev(states).reshape(2, _COUNT)
                bench.compare(name, "shift by the count", fewer - usual[:, :2], 0.02)
            return states

    path = np.array([_in_ev(spectrum(move)) for move in np.linspace(0, NUDGE, 4)])
    shifts = np.abs(path - path[0])
    bends = np.abs(np.diff(path, n=2, axis=0))
    bench.compare(name, "second difference", bends, _MOST_ERROR)
    # Two thirds of the way along, the atoms have moved by 0.0035 Å (rms).
    bench.compare(name, "shift two thirds along", shifts[2], _MOST_SHIFT)
    # At the end bonds have changed by up to 0.01 Å, and a true slope can pass the limit.
    is_steep = (shifts[-1] > _MOST_SHIFT) & (bends.max(axis=0) < _STRAIGHT)
    for shift in shifts[-1, is_steep]:
        print(f"  {name}: a state moves by {shift:.3f}, in a straight line")
    bench.compare(name, "shift at the end, steep lines apart", shifts[-1, ~is_steep], _MOST_SHIFT)
    jittered = np.array([_in_ev(spectrum(move, JITTER)) for move in (0, NUDGE)])
    bench.compare(name, f"shift over {JITTER} Å", jittered - path[[0, -1]], 0.002)


def distorted(bench: Bench, name: str) -> None:
    """The states must not depend on how many are asked for, or on the search's estimates."""
    molecule = bench.molecule(name, SNAPSHOT)
    usual = bench.solve(name, molecule, singlets=_COUNT, triplets=_COUNT)
    fewer = bench.solve(name, molecule, singlets=2, triplets=2)
    bench.compare(name, "shift by the count", _lowest(usual, 2) - _lowest(fewer, 2), 0.02)

    thorough = bench.solve(name, molecule, singlets=_COUNT, triplets=_COUNT, exhaustive=True)
    errors = _lowest(usual) - _lowest(thorough)
    bench.compare(name, "against exhaustive", errors, _MOST_ERROR, share_above=0.01)
    # A state that was skipped would move all after it up by one place.
    bench.compare(name, "coupled states skipped", np.sum(~(errors < 0.1)), 0)
    listed = {state.label for state in usual.states}
    top = dict(zip((1, 3), np.nanmax(_lowest(usual, coupled=False), axis=1), strict=True))
    skipped = [
        state
        for state in thorough.states
        if state.label not in listed
        and state.excitation_energy is not None
        and state.excitation_energy * HARTREE_IN_EV < top[state.multiplicity] - _MOST_ERROR
    ]
    bench.compare(name, "promotions skipped", np.array(len(skipped)), 0)


def builds(bench: Bench, name: str) -> None:
    """Four states must take few builds of all kinds."""
    if name == "heptazine":
        result = bench.solve(name, bench.molecule(name), singlets=2, triplets=2)
        bench.compare(name, f"builds of {name}", np.array(result.fock_builds), 200)
        return
    for move in (0, NUDGE, SNAPSHOT):
        molecule = bench.molecule(name, move) + "\nsymmetry c1"
        result = bench.solve(name, molecule, singlets=4)
        bench.compare(name, f"builds of {name}", np.array(result.fock_builds), 150)


def dye(bench: Bench, name: str) -> None:
    """With no symmetry, S1 must take at most twice the processor time of its promotion."""
    molecule = bench.molecule(name, NUDGE)
    started = time.process_time()
    (first,) = bench.solve(name, molecule, states="S1").states
    between = time.process_time()
    (promotion,) = bench.solve(name, molecule, states=first.label).states
    seconds = between - started, time.process_time() - between
    shift = (first.energy - promotion.energy) * HARTREE_IN_EV
    print(f"  {name}: S1 {seconds[0]:.0f} s, its promotion {seconds[1]:.0f} s, {shift:+.3f} eV")
    bench.compare(name, "time of S1 over its promotion's", np.array(seconds[0] / seconds[1]), 2)

"""What is asked of each molecule. Energies are in eV, and moves in Å."""

from __future__ import annotations

import time

import numpy as np

from psi4_elda import Result
from psi4_elda.arrays import Array
from psi4_elda.session.solution import Failure, Solution
from psi4_elda.spectrum.components import all_components
from psi4_elda.spectrum.mixture import Mixture
from psi4_elda.spectrum.overlaps import large_overlaps
from psi4_elda.spectrum.singles import Goal, most_fall
from psi4_elda.spectrum.spectrum import Spectrum
from psi4_elda.states.resolve import Named
from psi4_elda.units import HARTREE_IN_EV
from robust.bench import Bench

SNAPSHOT = 0.03  # as in dynamics at room temperature
NUDGE = 0.003  # as between two programs' geometries
JITTER = 1e-6  # as from rounding
_COUNT = 4  # of each spin
_SPINS = (1, 3)
_DOUBLED = 0.5**0.5  # with a larger overlap, two states are mostly one


def _held(bench: Bench, name: str, spectrum: Spectrum, count: int = _COUNT) -> Array:
    """Return the lowest singlets' and triplets' held excitation energies, as two rows."""
    ground_energy = spectrum.session.ground_energy
    rows = []
    for spin in _SPINS:
        levels = spectrum.singles.lowest(Goal(spin, count))
        shares = [
            max(ground_energy + level.energy - outcome.energy, 0) / most_fall(level)
            for level, outcome in levels.items()
            if isinstance(outcome, Solution)
        ]
        bench.compare(name, "share of a root's margin used", np.array(shares), 1)
        states = all_components(levels)[:count]
        _count(bench, name, states)
        rows.append([state.energy - ground_energy for state in states])
    return np.array(rows) * HARTREE_IN_EV


def _count(bench: Bench, name: str, states: list[Mixture]) -> None:
    for state in states:
        if isinstance(state.outcome, Failure):
            print(f"  {name}: {state.outcome.error}")
    solved = [state.solved for state in states if isinstance(state.outcome, Solution)]
    overlaps = [size for _, _, size in large_overlaps(solved)]
    bench.counts.update(
        solved=len(states),
        failed=len(states) - len(solved),
        overlapping=len(overlaps),
        doubled=sum(size > _DOUBLED for size in overlaps),
    )


def _promotions(result: Result) -> dict[str, float | None]:
    return {state.label: state.energy for state in result.states}


def symmetric(bench: Bench, name: str) -> None:
    """The promotions must be the same in the molecule's own group and in C1."""
    request = {"singlets": 6, "triplets": 6, "doubles": 2, "coupled": False}
    in_group = _promotions(bench.solve(name, bench.molecule(name), **request))
    in_c1 = _promotions(bench.solve(name, bench.molecule(name) + "\nsymmetry c1", **request))
    labels = [label for label in in_group | in_c1 if in_group.get(label) or in_c1.get(label)]
    pairs = np.array([(in_group.get(label), in_c1.get(label)) for label in labels], dtype=float)
    bench.compare(name, "own group against C1", np.diff(pairs) * HARTREE_IN_EV, 0.01)


def nudged(bench: Bench, name: str) -> None:
    """The held states must hardly move as the molecule leaves its symmetry, or is rounded."""

    def energies(move: float, jitter: float = 0.0) -> Array:
        with bench.session(bench.molecule(name, move, jitter)) as session:
            return _held(bench, name, Spectrum(session))

    symmetric, halfway, moved = (energies(move) for move in (0, NUDGE / 2, NUDGE))
    # A bond changes by up to 0.01 Å, so a true slope gives much of the shift, and none of the bend.
    bench.compare(name, f"shift over {NUDGE} Å", moved - symmetric, np.inf)
    bend_limit = np.inf if bench.is_elda else 0.05
    bench.compare(name, "second difference", symmetric - 2 * halfway + moved, bend_limit)
    jittered = energies(0, JITTER) - symmetric, energies(NUDGE, JITTER) - moved
    bench.compare(name, f"shift over {JITTER} Å", np.array(jittered), 0.005)


def distorted(bench: Bench, name: str) -> None:
    """The states must not depend on the count or the search's margins, nor much on a release."""
    with bench.session(bench.molecule(name, SNAPSHOT)) as session:
        fewer = _held(bench, name, Spectrum(session), count=2)
        spectrum = Spectrum(session)
        usual = _held(bench, name, spectrum)
        bench.compare(name, "shift by the count", usual[:, :2] - fewer, 0.02)
        thorough = _held(bench, name, Spectrum(session, is_exhaustive=True))
        # A state that was skipped would move all after it up by one place.
        bench.compare(name, "against exhaustive", usual - thorough, 0.001)

        named = [spectrum.named(Named(spin, None, count=1))[0] for spin in _SPINS]
        released = np.array([state.energy - session.ground_energy for state in named])
        bench.counts.update(failed=sum(not state.is_released for state in named))
        falls = usual[:, 0] - released * HARTREE_IN_EV
        bench.compare(name, "fall of S1 and T1 on release", falls, np.inf, most_mean=0.02)


def builds(bench: Bench, name: str) -> None:
    """Four states, with as many promotions, must take few builds of all kinds."""
    if name == "heptazine":
        result = bench.solve(name, bench.molecule(name), singlets=2, triplets=2)
        bench.compare(name, f"builds of {name}", np.array(result.fock_builds), 400)
        return
    for move in (0, NUDGE, SNAPSHOT):
        molecule = bench.molecule(name, move) + "\nsymmetry c1"
        result = bench.solve(name, molecule, singlets=4)
        bench.compare(name, f"builds of {name}", np.array(result.fock_builds), 300)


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

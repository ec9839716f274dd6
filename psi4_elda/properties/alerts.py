"""The doubts that spoil a whole job, so that every door also raises them as Python warnings.

An optimiser or a trajectory prints no table in which they would be seen.
"""

from __future__ import annotations

from collections.abc import Iterator

from psi4_elda.results.records import CoupledState, Run, State
from psi4_elda.units import ELECTRONVOLT, HARTREE_IN_EV

# Below this gap a state decays without light, and one determinant is a poor ground state.
NEAR_CROSSING = 0.5 * ELECTRONVOLT
CROSSING = f"S1 has come within {NEAR_CROSSING * HARTREE_IN_EV:.1f} eV of S0"
CROSSING_ADVICE = (
    "Near their crossing the ground state is not one determinant, and the two are not coupled "
    "here. Neither's energy or forces can be trusted, and dynamics may not conserve energy."
)
_UNRELEASED = "It has no stationary point"


def unreleased_warning(neighbour: str) -> str:
    """Word the warning for a named state that runs into a `neighbour` when it is released."""
    return (
        f"{_UNRELEASED}, since it runs into {neighbour}. This is its energy held to its root, as "
        "in a spectrum. It has no gradient here."
    )


def crossing_warnings(gap: float) -> Iterator[str]:
    """Warn if `gap`, from the ground state up to the lowest excited singlet, is about to close."""
    if gap < NEAR_CROSSING:
        where = f"an excited singlet lies at {gap * HARTREE_IN_EV:.2f} eV"
        yield f"{CROSSING}: {where}. {CROSSING_ADVICE}"


def is_of_crossing(warning: str) -> bool:
    return warning.startswith(CROSSING)


def _singlet_gaps(result: Run) -> Iterator[float]:
    """Yield each excited singlet's height above the ground state, in its own solvent if any."""
    excited = [state for state in result.states if state.kind in ("single", "double")]
    states: list[State | CoupledState] = [*excited, *result.coupled]
    for state in states:
        if state.multiplicity == 1 and state.excitation_energy is not None:
            in_own_solvent = state.emission_energy
            yield state.excitation_energy if in_own_solvent is None else in_own_solvent


def alerts(result: Run) -> Iterator[str]:
    """Yield the result's warnings of this kind."""
    if result.ground.multiplicity == 1 and (gaps := list(_singlet_gaps(result))):
        yield from crossing_warnings(min(gaps))
    for state in result.states:
        unreleased = [text for text in state.warnings if text.startswith(_UNRELEASED)]
        yield from (f"{state.requested}: {text}" for text in unreleased)
    surroundings = result.surroundings
    if surroundings and surroundings.solvent and surroundings.charges:
        yield (
            "The solvent does not screen the point charges, so they act as in a vacuum, far more "
            "strongly than ions in solution would. Make such an ion part of the molecule, or leave "
            "the solvent out if the charges stand for it."
        )

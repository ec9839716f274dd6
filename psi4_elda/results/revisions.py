"""Whether a stored result's or piece's energies are still those that this release defines.

Revision 2 differs from revision 1 in three definitions.

- Under any functional but eLDA's, a state's rotation is measured from that functional's ground
  state. This moves open-shell singlets and doubles.
- Which rotations a constrained state holds.
- The rule for coupled states. Only a promotion far from every other is sure to keep its energy.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from itertools import count, product
from pathlib import Path

from psi4_elda import files
from psi4_elda.errors import EldaWarning
from psi4_elda.results.records import REVISION, Run, State
from psi4_elda.units import ELECTRONVOLT

# The revision that last defined each kind of piece anew. A piece of an earlier one is not used.
DEFINED_IN = {
    "ground": 1,
    "local orbitals": 1,
    "promotion": 1,  # a solved one, an ensemble, or the bound at which a search gave one up
    "constrained promotion": 2,
    "restrained iterates": 2,
    "emission step": 2,  # a promotion's or the ground state's energy and derivatives
}
# A piece that holds no revision is of revision 1, but for these.
_UNMARKED = {"restrained iterates": 2}

_OUT_OF_REACH = 9 * ELECTRONVOLT  # between two orbital gaps: twice the reach of any coupling
_NEW_ROTATION = (
    "under this functional, singlets and doubles are measured from its own ground state, and no "
    "longer from eLDA's"
)
_NEW_CONSTRAINTS = "constrained states hold other rotations"
_NEW_COUPLING = "the rule for coupled states has changed"
_LATER_RELEASE = "a later release, with other definitions, computed them"


def holds(kind: str, revision: int | None) -> bool:
    """Say whether a piece of this kind, stored under `revision`, is still defined as it was."""
    stored_under = _UNMARKED.get(kind, 1) if revision is None else revision
    return DEFINED_IN[kind] <= stored_under <= REVISION


def _depends_on_rotation(state: State) -> bool:
    """Say whether it is an excited singlet or a double, the states that revision 2 moved.

    Their energies depend on which ground state's orbitals their rotation is measured from.
    """
    return state.kind != "ground" and (state.multiplicity == 1 or state.kind == "double")


def _stands_alone(weights: Mapping[str, float], result: Run) -> bool:
    """Say whether a coupled state is one promotion that no rule could couple to another."""
    if len(weights) > 1 or result.molecule.multiplicity > 1:
        return False
    (label,) = weights
    _, _, promotion = label.partition(" ")
    gaps = {
        f"{hole.label} -> {particle.label}": particle.energy - hole.energy
        for hole, particle in product(result.orbitals, repeat=2)
        if hole.occupation > particle.occupation
    }
    if promotion not in gaps:
        return False
    gap = gaps.pop(promotion)
    return all(abs(other - gap) > _OUT_OF_REACH for other in gaps.values())


def why_outdated(result: Run) -> str | None:
    """Say why a result holds an energy that this release would not give. None if it holds none."""
    if result.revision == REVISION:
        return None
    if result.revision > REVISION:
        return _LATER_RELEASE
    states = [state for state in result.states if state.converged]
    if not result.is_elda and any(map(_depends_on_rotation, states)):
        return _NEW_ROTATION
    mixtures = [state.weights for state in states]
    mixtures += [state.weights for state in result.coupled if state.converged]
    if not all(_stands_alone(weights, result) for weights in mixtures if weights):
        return _NEW_COUPLING
    if any(state.constrained for state in states):
        return _NEW_CONSTRAINTS
    return None


def set_aside(path: Path, revision: int) -> None:
    """Rename a file to NAME.revision-N, which no later run reads or replaces."""
    kept = path.with_name(f"{path.name}.revision-{revision}")
    copies = count(2)
    while kept.exists():
        kept = path.with_name(f"{path.name}.revision-{revision}.{next(copies)}")
    files.rename(path, kept)


def warn_of_outdated(folder: Path, reasons: Mapping[str, str]) -> None:
    """Give one warning for all the outdated results in a folder. `reasons` is by their names."""
    if not reasons:
        return
    causes = "; and ".join(dict.fromkeys(reasons.values()))
    warnings.warn(
        f"{folder} holds energies that this release would not give, because {causes}. These are "
        f"computed again: {', '.join(reasons)}. Each old file is kept, as NAME.json.revision-N.",
        EldaWarning,
        stacklevel=3,
    )

"""Whether a stored result's or piece's energies are still those that this release defines.

Revision 2 has these definitions, which revision 1 had not.

- Under any functional but eLDA's, a state's rotation is measured from that functional's ground
  state. This moves open-shell singlets and doubles.
- Which rotations a constrained state holds.
- Which promotions of a spectrum share their mean energy.

In revision 3, a closed shell's single excitations in a spectrum or by name are solved states.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from itertools import count
from pathlib import Path

from psi4_elda import files
from psi4_elda.errors import EldaWarning
from psi4_elda.results.records import REVISION, Run, State
from psi4_elda.states.names import parse_name

# The revision that last defined each kind of piece anew. A piece of an earlier one is not used.
DEFINED_IN = {
    "ground": 1,
    "local orbitals": 1,
    "promotion": 1,  # a solved one, an ensemble, or the bound at which a search gave one up
    "constrained promotion": 2,
    "solved state": 3,
    "ground emission step": 2,  # the energy and derivatives of S0
    "excited emission step": 3,  # and of S1 or T1
}

_NEW_ROTATION = (
    "under this functional, singlets and doubles are measured from its own ground state, and no "
    "longer from eLDA's"
)
_NEW_CONSTRAINTS = "constrained states hold other rotations"
_NEW_COUPLING = "states that mix promotions are now solved states"
_LATER_RELEASE = "a later release, with other definitions, computed them"


def holds(kind: str, revision: int | None) -> bool:
    """Say whether a piece of this kind, stored under `revision`, is still defined as it was."""
    stored_under = 1 if revision is None else revision
    return DEFINED_IN[kind] <= stored_under <= REVISION


def _depends_on_rotation(state: State) -> bool:
    """Say whether it is an excited singlet or a double, the states that revision 2 moved.

    Their energies depend on which ground state's orbitals their rotation is measured from.
    """
    return state.kind != "ground" and (state.multiplicity == 1 or state.kind == "double")


def _has_solved_states(result: Run) -> bool:
    """Say whether a result holds a single excitation that revision 3 would solve."""
    if result.molecule.multiplicity > 1:
        return False
    # A name such as S1 may have stood for just its largest promotion, and then has no weights.
    named = [s for s in result.states if s.weights or (s.requested and parse_name(s.requested))]
    labels = [state.label for state in named if state.kind == "single"]
    labels += [next(iter(state.weights)) for state in result.coupled if not state.is_double]
    return any(" 1s " not in label for label in labels)


def why_outdated(result: Run) -> str | None:
    """Say why a result holds an energy that this release would not give. None if it holds none."""
    if result.revision == REVISION:
        return None
    if result.revision > REVISION:
        return _LATER_RELEASE
    if _has_solved_states(result):
        return _NEW_COUPLING
    if result.revision == 2:
        return None
    states = [state for state in result.states if state.converged]
    if not result.is_elda and any(map(_depends_on_rotation, states)):
        return _NEW_ROTATION
    if result.coupled or any(state.weights for state in states):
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

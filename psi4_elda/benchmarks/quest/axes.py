"""From QUEST's axes to ours, by the geometry and the states' stated types. No energy is used.

The axes of QUEST's geometry files are no guide. The labels of ethylene, tetrazine and benzoquinone
follow Mulliken's convention, and their files do not. Nor are intensities, since every choice of
axes leaves the same terms bright.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from psi4_elda.benchmarks.quest.database import ReferenceState
from psi4_elda.benchmarks.quest.symmetry import Terms

# Whether a state of each of QUEST's types changes sign in the π plane. Other types do not tell.
_IS_ODD = {
    **dict.fromkeys(("ppi", "nsi", "n3s", "n4s"), False),
    **dict.fromkeys(("npi", "spi", "nspi", "psi", "pis", "p3s", "p4s"), True),
}
_UNSETTLED = "neither the geometry nor the states' types settle QUEST's axes for this term"


def has_pi_system(states: Sequence[ReferenceState], terms: Terms) -> bool:
    """Say whether "out of the plane" means π.

    It does not in a cumulene, which has as many π orbitals in the plane, nor in water, where that
    orbital is the lone pair.
    """
    names_pi = any("pi" in state.type for state in states)
    return terms.normal is not None and not terms.is_cumulene and names_pi


def contradicts(state: ReferenceState, odd_irreps: set[str]) -> bool:
    """Say whether a state's type and term disagree, in the plane where these irreps are odd."""
    return state.type in _IS_ODD and _IS_ODD[state.type] != (state.symmetry in odd_irreps)


def _their_normal(states: Sequence[ReferenceState], terms: Terms) -> int:
    """Return the axis that QUEST lays normal to the π plane: the one that fewest types contradict.

    It is Mulliken's x if they do not tell. Those of a chain never do, for it may have π orbitals
    in the plane too.
    """
    if terms.is_chain or not has_pi_system(states, terms):
        return 0
    axes = range(3 if terms.group == "D2h" else 2)
    return min(axes, key=lambda k: sum(contradicts(s, terms.odd_irreps[k]) for s in states))


def _our_subscripts(states: Sequence[ReferenceState], terms: Terms) -> dict[str, str]:
    """Map QUEST's subscripts of B to ours, leaving out those that are not settled."""
    if terms.normal is None:
        return {}
    normal = _their_normal(states, terms)
    if terms.group == "C2v":
        return {"1": "1", "2": "2"} if normal == terms.normal else {"1": "2", "2": "1"}
    _, on_y, on_z = terms.atoms_on_axis
    if normal == terms.normal == 0 and on_z > on_y:  # Mulliken's convention, and it decides
        return {"1": "1", "2": "2", "3": "3"}
    # B3, B2 and B1 go with x, y and z. The two axes in the plane could lie either way.
    return {"321"[normal]: "321"[terms.normal]}


def in_our_axes(states: Sequence[ReferenceState], terms: Terms) -> list[ReferenceState]:
    """Relabel the states whose terms depend on the axes, or give them that `problem`."""
    if terms.group not in ("C2v", "D2", "D2h"):
        return list(states)
    subscripts = _our_subscripts([state for state in states if not state.problem], terms)

    def relabelled(state: ReferenceState) -> ReferenceState:
        letter, subscript, parity = state.symmetry[:1], state.symmetry[1:2], state.symmetry[2:]
        if state.problem or letter != "B":
            return state
        if subscript not in subscripts:
            return replace(state, problem=_UNSETTLED)
        return replace(state, symmetry=letter + subscripts[subscript] + parity)

    return [relabelled(state) for state in states]

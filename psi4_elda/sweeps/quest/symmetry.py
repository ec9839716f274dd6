"""Mulliken's labels in D2h and its subgroups."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Group:
    irreps: tuple[str, ...]  # in an order that makes a product an exclusive or
    out_of_plane: tuple[str, ...] = ()  # those of a planar molecule's π orbitals

    def product(self, labels: Iterable[str]) -> str:
        index = 0
        for label in labels:
            index ^= self.irreps.index(label)
        return self.irreps[index]


_GROUPS = (
    Group(("A",)),
    Group(("A", "B")),
    Group(("Ag", "Au")),
    Group(("A'", "A''"), ("A''",)),
    Group(("A1", "A2", "B1", "B2"), ("A2", "B1")),
    Group(("A", "B1", "B2", "B3")),
    Group(("Ag", "Bg", "Au", "Bu"), ("Bg", "Au")),
    Group(("Ag", "B1g", "B2g", "B3g", "Au", "B1u", "B2u", "B3u"), ("B1g", "B2g", "Au", "B3u")),
)
# One component of each term of a linear molecule, and of each irrep of C3v.
_COMPONENTS = {
    "Σ+": "A1", "Σ-": "A2", "Π": "B1", "Δ": "A2",
    "Σg+": "Ag", "Σg-": "B1g", "Πg": "B2g", "Δg": "B1g",
    "Σu+": "B1u", "Σu-": "Au", "Πu": "B3u", "Δu": "Au",
    "A1": "A'", "A2": "A''", "E": "A''",
}  # fmt: skip


def group_of(labels: Iterable[str]) -> Group:
    """The smallest group that has them all."""
    present = set(labels)
    return next(group for group in _GROUPS if present <= set(group.irreps))


def component(symmetry: str, group: Group) -> str | None:
    """The irrep of `group` in which to look for a state that QUEST calls `symmetry`."""
    return symmetry if symmetry in group.irreps else _COMPONENTS.get(symmetry)

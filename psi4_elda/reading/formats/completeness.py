"""Whether a MOL or PDB file holds a whole molecule: in three dimensions, with its hydrogens.

The rules and their thresholds are ours. Positions are in angstrom.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import combinations, compress
from statistics import median_low

import numpy as np
from qcelemental import covalentradii
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from psi4_elda.reading.atoms import Atom, count_protons, symbol_of

# The elements whose bonds are regular enough to judge by.
NONMETALS = frozenset(["H", "B", "C", "N", "O", "F", "Si", "P", "S", "Cl", "As", "Se", "Br", "I"])
_UNKNOWN_RADIUS = 1.5  # angstrom

# A stretch is a distance over the sum of the two atoms' covalent radii.
_BONDED = 1.25
_SHORTEST_BOND = 0.7  # N2 has 0.77
_LONGEST_DRAWN_BOND = 1.7  # an O-H drawn as long as a C-C has 1.6, and a hydrogen bond 1.9
_SINGLE_BOND = 0.95

_FLAT = 1e-3  # angstrom, in z
# Relative. A drawing's bonds are equal to rounding. A file marked 2D must prove it is none.
_EQUAL_BONDS = 0.005
_NEARLY_EQUAL_BONDS = 0.1
_MOST_BONDS = 0.75  # a drawing shortens a few, where atoms would collide

# In angstrom: the longest bond that an atom can have to its only neighbour, and need no hydrogen.
# Each lies between a multiple bond and a single one, or for carbon between CO and formaldehyde.
_LONGEST_END_BONDS = {
    ("C", "C"): 1.30,
    ("C", "N"): 1.22,
    ("C", "O"): 1.18,
    ("C", "S"): 1.58,
    ("N", "C"): 1.25,
    ("N", "N"): 1.35,
    ("O", "B"): 1.33,
    ("O", "C"): 1.30,
    ("O", "O"): 1.40,
    ("O", "P"): 1.56,
    ("O", "S"): 1.54,
    ("O", "Si"): 1.58,
    ("P", "C"): 1.75,
    ("S", "C"): 1.76,
    ("Si", "C"): 1.80,
    ("Si", "Si"): 2.30,
}
# In angstrom. A file that has hydrogens gets this much grace, since a crystal's bonds are rough.
_ROUGHNESS = 0.08
_ALKYNE_BOND = 1.23  # angstrom; acetylene's is shorter, and that of C2 longer
_STRAINED_ALKYNE_BOND = 1.28  # angstrom; as in benzyne, whose bent carbons need no hydrogen
_STRAIGHT = 155.0  # degrees, at a carbon with two neighbours
_PLANAR = 344.0  # degrees, the three angles at a carbon: 328 in a tetrahedron, and 348 in C60


class _Skeleton:
    """The atoms' distances, and the bonds that those suggest."""

    def __init__(self, atoms: Sequence[Atom]) -> None:
        self.symbols = [symbol_of(atom) for atom in atoms]
        self.positions = np.array([atom.position for atom in atoms])
        self.distances = cdist(self.positions, self.positions)
        radius = {
            symbol: covalentradii.get(symbol, units="angstrom", missing=_UNKNOWN_RADIUS)
            for symbol in set(self.symbols)
        }
        radii = np.array([radius[symbol] for symbol in self.symbols])
        self.stretches = self.distances / (radii[:, None] + radii)

    @cached_property
    def neighbours(self) -> list[list[int]]:
        is_bonded = (self.stretches < _BONDED) & ~np.eye(len(self.symbols), dtype=bool)
        return [np.flatnonzero(row).tolist() for row in is_bonded]

    def stretches_to(self, symbol: str, pairs: Sequence[tuple[int, int]]) -> list[float]:
        """Return the stretches of those pairs that have an atom of this element."""
        return [self.stretches[pair] for pair in pairs if symbol in (self.symbols[k] for k in pair)]

    def angle_sum(self, atom: int) -> float:
        """Add up the angles between an atom's bonds, in degrees."""
        others = self.neighbours[atom]
        bonds = (self.positions[others] - self.positions[atom]) / self.distances[atom, others, None]
        cosines = [first @ second for first, second in combinations(bonds, 2)]
        return float(np.degrees(np.arccos(np.clip(cosines, -1, 1))).sum())


def _is_drawn(skeleton: _Skeleton, is_marked_2d: bool) -> bool:
    """Say whether a flat structure's bonds are a drawing's, rather than a planar molecule's."""
    symbols, stretches = skeleton.symbols, skeleton.stretches
    # The shortest links that join all atoms are bonds, whatever the drawing's scale.
    tree = zip(*minimum_spanning_tree(skeleton.distances).nonzero(), strict=True)
    links = [link for link in tree if {symbols[link[0]], symbols[link[1]]} <= NONMETALS]
    to_hydrogen = skeleton.stretches_to("H", links)
    bonds = [link for link in links if stretches[link] < _LONGEST_DRAWN_BOND]
    if not bonds:
        return is_marked_2d
    if min(stretches[bond] for bond in bonds) < _SHORTEST_BOND:
        return True
    if len(to_hydrogen) > 1 and np.median(to_hydrogen) > _BONDED:
        return True
    carbons = [atom for atom, symbol in enumerate(symbols) if symbol == "C"]
    if any(sum(symbols[k] in NONMETALS for k in skeleton.neighbours[c]) > 3 for c in carbons):
        return True
    lengths = np.array([skeleton.distances[bond] for bond in bonds])
    departures = np.abs(lengths / median_low(lengths) - 1)
    if is_marked_2d and departures.max() < _NEARLY_EQUAL_BONDS:
        return True
    equal = list(compress(bonds, departures < _EQUAL_BONDS))
    kinds = {frozenset((symbols[first], symbols[second])) for first, second in equal}
    # A true C-F is as long as a C=C, as in C2F4.
    to_fluorine = skeleton.stretches_to("F", equal)
    has_true_fluorine = any(_SINGLE_BOND < stretch < 1 / _SINGLE_BOND for stretch in to_fluorine)
    return len(kinds) > 1 and len(equal) >= _MOST_BONDS * len(bonds) and not has_true_fluorine


def check_not_drawing(atoms: Sequence[Atom], is_marked_2d: bool = False) -> None:
    """Refuse a 2D drawing. Programs mark some planar molecules 2D, and some drawings 3D."""
    spans = np.ptp([atom.position for atom in atoms], axis=0)
    if len(atoms) == 1 or spans[2] > _FLAT:
        return
    if not spans.any():
        problem = "All atoms lie at one point, so the file has no geometry."
    elif _is_drawn(_Skeleton(atoms), is_marked_2d):
        problem = "This is a 2D drawing, not a 3D geometry."
    else:
        return
    raise atoms[0].line.error(
        f"{problem} Make a 3D one with all its hydrogens, as `obabel --gen3d` does."
    )


def _lacks_hydrogen(skeleton: _Skeleton, atom: int, may_be_ion: bool) -> bool:
    """Say whether the atom's bonds have lengths and angles that leave room for a hydrogen."""
    symbol = skeleton.symbols[atom]
    others = skeleton.neighbours[atom]
    partners = [skeleton.symbols[other] for other in others]
    lengths = skeleton.distances[atom, others]
    if not others:
        return symbol in ("C", "N", "O") or (symbol in NONMETALS - {"H"} and not may_be_ion)
    if symbol != "C" and may_be_ion:
        return False
    if len(others) == 1:
        if symbol == partners[0] == "C" and lengths[0] < _ALKYNE_BOND:
            return not may_be_ion
        longest = _LONGEST_END_BONDS.get((symbol, partners[0]), 0 if symbol == "C" else np.inf)
        return bool(lengths[0] > longest + _ROUGHNESS * ("H" in skeleton.symbols))
    are_single = bool((skeleton.stretches[atom, others] > _SINGLE_BOND).all())
    if symbol == "C" and len(others) == 2:
        to_carbon = lengths[np.array(partners) == "C"]
        is_alkyne = (to_carbon < _STRAINED_ALKYNE_BOND).any()
        return not is_alkyne and skeleton.angle_sum(atom) < _STRAIGHT
    if symbol == "C" and len(others) == 3:
        return are_single and skeleton.angle_sum(atom) < _PLANAR
    return symbol == "N" and partners == ["C", "C"] and are_single


def lacking_by_shape(
    atoms: Sequence[Atom], charges: Sequence[int], replaced: Collection[str]
) -> list[Atom]:
    """Return the atoms that seem to lack a hydrogen, where the file has no bond orders to tell.

    `charges` are their formal ones. If the caller sets the total, any atom may be an ion.
    """
    skeleton = _Skeleton(atoms)
    return [
        atom
        for index, (atom, charge) in enumerate(zip(atoms, charges, strict=True))
        if not charge and _lacks_hydrogen(skeleton, index, may_be_ion="charge" in replaced)
    ]


def check_hydrogens(atoms: Sequence[Atom], lacking: Sequence[Atom]) -> None:
    """Refuse a structure in which any atoms are `lacking` a hydrogen."""
    if not lacking:
        return
    has_some = any(symbol_of(atom) == "H" for atom in atoms)
    problem = "Hydrogens are missing" if has_some else "The structure has no hydrogens"
    others = f", as do {len(lacking) - 1} more" if len(lacking) > 1 else ""
    raise lacking[0].line.error(
        f"{problem}: this {symbol_of(lacking[0])} atom has room for one{others}. Add them, as "
        "`obabel -h` does. If it is an ion or a radical, mark that atom so, or use an XYZ file."
    )


def check_paired(atoms: Sequence[Atom], charge: int, replaced: Collection[str]) -> None:
    """Refuse an odd electron that nothing declares: more often a charge or a hydrogen is lost."""
    is_declared = "charge" in replaced or "multiplicity" in replaced
    if (count_protons(atoms) - charge) % 2 and not is_declared:
        raise atoms[0].line.error(
            f"With charge {charge}, this molecule has an odd number of electrons, but the file "
            "marks no radical. A hydrogen or a charge may be missing. If it is whole, pass "
            "charge= or multiplicity=."
        )

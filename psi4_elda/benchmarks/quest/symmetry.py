"""A molecule's terms in its full point group, and the plane of its π system."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from qcelemental.molutil import guess_connectivity

from psi4_elda.arrays import Array
from psi4_elda.point_groups.characters import point_group
from psi4_elda.point_groups.frame import Frame
from psi4_elda.point_groups.idealise import FILE_PRECISION, idealised

# A product holds a term a whole number of times, so anything above rounding is at least once.
_LEAST_COUNT = 0.1
# In bohr. An atom lies in a plane or on a line if it strays from it by less than this.
_ON_IT = 1e-3
# An atom with two bonds is straight, as in a triple bond, if their angle is above 165 degrees.
_STRAIGHT_COSINE = np.cos(np.radians(165))


def _neighbours(symbols: Sequence[str], geometry: Array) -> list[list[int]]:
    """List the atoms that each atom is bonded to."""
    neighbours: list[list[int]] = [[] for _ in symbols]
    for first, second, *_ in guess_connectivity(np.array(symbols), geometry):
        neighbours[first].append(second)
        neighbours[second].append(first)
    return neighbours


def _is_straight(bonds: Array) -> bool:
    """Say whether an atom has just two bonds, the rows of `bonds`, which point opposite ways."""
    units = bonds / np.linalg.norm(bonds, axis=1, keepdims=True)
    return len(bonds) == 2 and bool(units[0] @ units[1] < _STRAIGHT_COSINE)


def _mirror(frame: Frame, normal: int) -> Array:
    """Return a mask of the frame's operations: true at the mirror normal to this axis, if any."""
    return (frame.signs == 1 - 2 * np.eye(3)[normal]).all(axis=1)


def _odd_irreps(frame: Frame, normal: int) -> set[str]:
    """Return the irreps of the frame's subgroup that change sign in the plane with this normal."""
    # An irrep is a choice of even or odd in x, y and z. Each operation flips some of the three.
    parities = product((0, 1), repeat=3)
    irreps = [(frame.signs ** np.array(parity)).prod(axis=1) for parity in parities]
    return {frame.label(row) for row in irreps if (row[_mirror(frame, normal)] < 0).any()}


class Terms:
    """What a molecule's geometry, in bohr, says of its terms. Axes 0, 1 and 2 are our x, y and z.

    The *π plane* is the mirror plane that holds every atom with two or three bonds, and those
    bonds. `normal` is the axis normal to it, or None if there is no such plane, or many.
    `odd_irreps` has, for each axis, the irreps that change sign in the plane normal to it.
    `atoms_in_plane` counts the atoms in each of those planes, and `atoms_on_axis` on each axis.
    """

    def __init__(self, symbols: Sequence[str], geometry: ArrayLike) -> None:
        elements = np.unique(symbols, return_inverse=True)[1]
        ideal = idealised(np.reshape(geometry, (-1, 3)), elements, FILE_PRECISION)
        frame = Frame(ideal, elements, np.ones((1, 3)))
        group = point_group(frame)
        self.group = group.name
        self._projectors = group.projectors
        self._characters = {}
        # A projector is a term's characters times the operations' weights, up to a factor. Dividing
        # out the weights and normalising leaves the characters.
        for term, projector in group.projectors.items():
            row = projector / group.weights
            self._characters[term] = row / np.sqrt(group.weights @ row**2)

        atoms = frame.atoms @ frame.axes.T
        is_in_plane = np.abs(atoms) < _ON_IT
        self.atoms_in_plane = is_in_plane.sum(axis=0)
        self.atoms_on_axis = [np.delete(is_in_plane, k, axis=1).all(axis=1).sum() for k in range(3)]
        self.odd_irreps = [_odd_irreps(frame, axis) for axis in range(3)]

        bonded = dict(enumerate(_neighbours(symbols, atoms)))
        unsaturated = [atom for atom, others in bonded.items() if len(others) in (2, 3)]
        straight = [atom for atom in unsaturated if _is_straight(atoms[bonded[atom]] - atoms[atom])]
        members = [member for atom in unsaturated for member in (atom, *bonded[atom])]
        normals = [k for k in range(3) if _mirror(frame, k).any() and is_in_plane[members, k].all()]
        self.normal = normals[0] if len(normals) == 1 and unsaturated != straight else None

        heavy = atoms[np.array(symbols) != "H"]
        # Whether the atoms other than hydrogen are several, and lie on one line.
        self.is_chain = len(heavy) > 1 and np.linalg.matrix_rank(heavy - heavy[0], tol=_ON_IT) == 1
        self.is_cumulene = self.is_chain and len(heavy) > 2
        self.may_have_pi_in_plane = self.is_chain or bool(straight)

    @property
    def out_of_plane(self) -> set[str]:
        """The irreps that change sign in the π plane. There are none without one."""
        return set() if self.normal is None else self.odd_irreps[self.normal]

    @property
    def depends_on_orientation(self) -> bool:
        """Whether Mulliken's rule cannot tell x from y, as in diazirine, so that the input does."""
        return self.group == "C2v" and self.atoms_in_plane[0] == self.atoms_in_plane[1]

    def holds(self, term: str, factors: Sequence[str | None]) -> bool:
        """Say whether the product of the terms `factors` holds `term`."""
        if not all(name in self._characters for name in (term, *factors)):
            return False
        characters = np.prod([self._characters[str(factor)] for factor in factors], axis=0)
        return bool(self._projectors[term] @ characters > _LEAST_COUNT)

"""From a state's label to its configuration, refusing states that do not exist."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from psi4_elda.arrays import Indices
from psi4_elda.errors import StateError
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.labels import OrbitalName, StateLabel, irrep_index, spin_name
from psi4_elda.states.names import Name, terms_named
from psi4_elda.states.orbitals import frontier_name


@dataclass(frozen=True)
class LowestOf:
    """The lowest excited state of a spin, and of an irrep if one is given: a search finds it."""

    multiplicity: int
    irrep: int | None


@dataclass(frozen=True)
class Named:
    """A coupled state: the `count`-th excited level of a spin and of these terms."""

    multiplicity: int
    terms: tuple[str, ...] | None
    count: int


Target = Configuration | LowestOf | Named


@dataclass(frozen=True)
class Resolver:
    """Knows how many orbitals are filled, and each orbital's irrep."""

    closed_count: int
    open_count: int
    irreps: Indices
    irrep_labels: list[str]
    terms: Sequence[str] = ()  # of the full point group
    ground_term: str = ""
    core: int = 0  # the orbital that a label's site stands for

    def check(self, label: StateLabel) -> None:
        """All that can be checked while the order of the irreps is not yet known."""
        names = label.holes + label.particles
        for name in names:
            self._index(name, label)
        if all(name.is_frontier for name in names):
            self.resolve(label)

    def resolve(self, label: StateLabel) -> Target:
        if label.multiplicity is None:
            return Configuration(self.open_count + 1)
        if (label.multiplicity + self.open_count) % 2 == 0:
            kinds = "doublet, quartet" if self.open_count % 2 else "singlet, triplet"
            raise StateError(
                f"State {label.text!r}: this molecule's number of electrons makes a "
                f"{spin_name(label.multiplicity)} impossible. Valid choices: {kinds}."
            )
        if label.site:
            hole = OrbitalName("1s", "homo", self.core + 1 - self.closed_count - self.open_count)
            return self._promotion(replace(label, holes=(hole,)), label.multiplicity)
        if label.holes:
            return self._promotion(label, label.multiplicity)
        is_psi4s = (label.irrep or "").replace("p", "'") in map(str.lower, self.irrep_labels)
        if label.name and (self.open_count or not is_psi4s):
            return self._named(label, label.name)
        return self._without_orbitals(label, label.multiplicity)

    def searchable_spins(self) -> list[int]:
        """Those whose promotions are one determinant, or the singlet of one."""
        return [self.open_count + 1, *([self.open_count + 3] if self.closed_count else [])]

    def _named(self, label: StateLabel, name: Name) -> Target:
        ground, terms = Configuration(self.open_count + 1), None
        has_ground = name.multiplicity == ground.multiplicity
        if name.multiplicity not in self.searchable_spins():
            spins = " and ".join(spin_name(spin) + "s" for spin in self.searchable_spins())
            raise StateError(
                f"State {label.text!r}: on a {spin_name(ground.multiplicity)} molecule, such names "
                f"find {spins}. Give the molecule another multiplicity"
                + (", or ask for 'singlet'." if self.open_count == 2 else ".")
            )
        count = 1 if name.number is None else name.number
        if name.term:
            if not (terms := tuple(terms_named(name.term, self.terms))):
                raise StateError(
                    f"State {label.text!r}: Unknown irrep or term {name.term.capitalize()!r} in "
                    f"this point group. Valid choices: {', '.join(self.terms)}."
                )
            has_ground = has_ground and count > 0 and self.ground_term in terms
            count -= has_ground and name.number is not None
        if count == 0 and not has_ground:
            raise StateError(f"State {label.text!r} does not exist: these states count from 1.")
        return Named(name.multiplicity, terms, count) if count else ground

    def _without_orbitals(self, label: StateLabel, multiplicity: int) -> Configuration | LowestOf:
        if label.irrep is not None:
            irrep = irrep_index(label.irrep, self.irrep_labels, label.text)
            if self.open_count or multiplicity > 3:
                raise StateError(
                    f"State {label.text!r}: a search by irrep finds singlets and triplets of "
                    "closed-shell molecules. Name the orbitals, or set SOCC and DOCC."
                )
            return LowestOf(multiplicity, irrep)
        if (self.open_count, multiplicity) == (0, 3):
            return LowestOf(3, None)
        if (self.open_count, multiplicity) == (0, 1):
            raise StateError(
                f"State {label.text!r} is ambiguous on a singlet molecule. Valid choices: "
                "'ground', 'singlet homo -> lumo', 'S1', an irrep as in 'singlet B1', or "
                "singlets=1."
            )
        if multiplicity == self.open_count + 1 or (self.open_count, multiplicity) == (2, 1):
            return Configuration(multiplicity)
        raise StateError(
            f"State {label.text!r} on a {spin_name(self.open_count + 1)} molecule: for the lowest "
            f"state of that spin, give the molecule multiplicity {multiplicity}."
        )

    def _promotion(self, label: StateLabel, multiplicity: int) -> Configuration:
        holes, particles = (
            tuple(sorted(self._index(name, label) for name in names))
            for names in (label.holes, label.particles)
        )
        occupied, count = self.closed_count + self.open_count, len(self.irreps)
        occupations = np.repeat([2, 1, 0], [self.closed_count, self.open_count, count - occupied])

        def refuse(cause: str) -> StateError:
            return StateError(f"State {label.text!r}: {cause}")

        for name in label.holes:
            index = self._index(name, label)
            if occupations[index] < holes.count(index):
                state = "holds only one electron" if occupations[index] else "is empty"
                raise refuse(f"{name.text} {state}. Valid choices: {self._span(0, occupied)}.")
        for name in label.particles:
            index = self._index(name, label)
            if occupations[index] + particles.count(index) > 2:
                choices = self._span(self.closed_count, count)
                raise refuse(f"{name.text} is already full. Valid choices: {choices}.")
        if set(holes) & set(particles):
            raise refuse("the electron must move to another orbital.")
        if len(holes) > 2 or len({*holes, *particles}) > 3 or (len(holes) == 2 and self.open_count):
            raise refuse(
                "eLDA moves one electron, or two electrons of a closed-shell molecule out of or "
                "into one orbital. Valid forms: "
                "'i -> a', 'i^2 -> a^2', 'i^2 -> a, b', 'i, j -> a^2'."
            )
        np.subtract.at(occupations, list(holes), 1)
        np.add.at(occupations, list(particles), 1)
        unpaired = int(np.count_nonzero(occupations == 1))
        if unpaired < self.open_count:
            raise refuse(f"to pair two electrons, give the molecule multiplicity {unpaired + 1}.")
        valid = sorted({unpaired + 1} | (set() if self.open_count else {1}))
        if multiplicity not in valid:
            raise refuse(
                f"eLDA has no {spin_name(multiplicity)} for this promotion. "
                f"Valid choices: {', '.join(map(spin_name, valid))}."
            )
        return Configuration(multiplicity, holes, particles)

    def _span(self, start: int, stop: int) -> str:
        occupied = self.closed_count + self.open_count
        ends = dict.fromkeys(frontier_name(k, occupied) for k in (start, stop - 1))
        return " to ".join(ends) if stop > start else "none, in this basis"

    def _index(self, name: OrbitalName, label: StateLabel) -> int:
        if name.is_frontier:
            index = self.closed_count + self.open_count + name.offset - (name.base == "homo")
            if 0 <= index < len(self.irreps):
                return index
            choices = self._span(0, len(self.irreps))
        else:
            irrep = irrep_index(name.base, self.irrep_labels, label.text)
            members = np.flatnonzero(self.irreps == irrep)
            if 1 <= name.offset <= len(members):
                return int(members[name.offset - 1])
            choices = f"1{name.base} to {len(members)}{name.base}" if len(members) else "none"
        raise StateError(
            f"State {label.text!r}: orbital {name.text} does not exist in this basis. "
            f"Valid choices: {choices}."
        )

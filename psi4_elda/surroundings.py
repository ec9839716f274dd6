"""What surrounds a molecule: a solvent, point charges and a field. Needs no Psi4."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.units import ATOMIC_FIELD_IN_V_PER_NM

SOLVATIONS = ("absorption", "equilibrium")
# In e. Few ions have more, and no force field's atom: more often it is a coordinate or a radius.
_LARGEST_LIKELY_CHARGE = 4.0
# In atomic units. An enzyme's reaches about 0.03, and this one pulls electrons out of a molecule.
_LARGEST_LIKELY_FIELD = 0.1


@dataclass(frozen=True)
class Solvent:
    """A dielectric continuum. One that was given by its constants has no name."""

    name: str | None
    epsilon: float  # the static permittivity
    refractive_index: float

    @property
    def optical_epsilon(self) -> float:
        """The permittivity of the polarisation that is fast enough to follow an excitation."""
        return self.refractive_index**2

    def __str__(self) -> str:
        constants = f"epsilon {self.epsilon:g}, refractive index {self.refractive_index:g}"
        return f"{self.name or 'a solvent'} ({constants})"


@dataclass(frozen=True)
class Surroundings:
    """All that acts on a molecule from outside, in atomic units. It is false in the gas phase."""

    solvent: Solvent | None = None
    # "absorption": the slow polarisation stays the ground state's. "equilibrium": it relaxes.
    solvation: str = "absorption"
    charges: tuple[tuple[float, ...], ...] = ()  # rows of q, x, y and z
    field: tuple[float, ...] | None = None  # F, which adds -dipole . F to the energy

    def __bool__(self) -> bool:
        return self.solvent is not None or self.fixes_frame

    @property
    def fixes_frame(self) -> bool:
        """Whether the energy changes if the molecule is moved or turned."""
        return bool(self.charges) or self.field is not None

    @property
    def freezes_solvent(self) -> bool:
        """Whether excited states meet a slow polarisation that is frozen at the ground state's."""
        return self.solvent is not None and self.solvation == "absorption"

    @cached_property
    def charge_values(self) -> Array:
        return np.reshape(self.charges, (-1, 4))[:, 0].copy()

    @cached_property
    def charge_positions(self) -> Array:
        """In bohr, as (charges, 3)."""
        return np.reshape(self.charges, (-1, 4))[:, 1:].copy()

    def doubts(self) -> Iterator[str]:
        """Warn of a charge or a field so large that its column or its unit is probably wrong."""
        sizes = np.abs(self.charge_values)
        if sizes.max(initial=0) > _LARGEST_LIKELY_CHARGE:
            largest = int(sizes.argmax())
            yield (
                f"Point charge {largest + 1} is {self.charge_values[largest]:g} e, which is "
                "implausibly large. Are its numbers in the order q, x, y, z?"
            )
        if self.field and (strength := np.linalg.norm(self.field)) > _LARGEST_LIKELY_FIELD:
            yield (
                f"The field is {strength:g} au, which is implausibly strong: it would ionise the "
                f"molecule. Is it in atomic units? One is {ATOMIC_FIELD_IN_V_PER_NM:.1f} V/nm."
            )

    def __str__(self) -> str:
        return self._in_words(f"{self.solvent} with {self.solvation} solvation")

    @property
    def brief(self) -> str:
        """As `str`, but without the constants of a solvent that has a name."""
        return self._in_words(f"{self._solvent_name} ({self.solvation})")

    @property
    def without_solvation(self) -> str:
        """As `brief`, for what has used both kinds of solvation."""
        return self._in_words(self._solvent_name)

    @property
    def _solvent_name(self) -> str:
        if self.solvent is None:
            return ""
        return self.solvent.name or f"a solvent of epsilon {self.solvent.epsilon:g}"

    def _in_words(self, solvent_text: str) -> str:
        parts = [solvent_text] if self.solvent else []
        if count := len(self.charges):
            total = round(float(self.charge_values.sum()), 6) + 0.0
            parts.append(f"{count} point charge{'s' * (count > 1)} of {total:g} e in all")
        if self.field is not None:
            parts.append(f"a field of ({', '.join(f'{part:g}' for part in self.field)}) au")
        return ", ".join(parts) or "the gas phase"


GAS_PHASE = Surroundings()

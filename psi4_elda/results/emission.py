"""What `emission` returns, with its table and files. Values are in atomic units."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from psi4_elda import files
from psi4_elda.results import formats, storage
from psi4_elda.results.records import State, Vector
from psi4_elda.results.report import basis_text, format_table, functional_text, number, wrap
from psi4_elda.results.result import Result
from psi4_elda.results.table import in_ev, write_rows
from psi4_elda.units import (
    ATOMIC_TIME_IN_NS,
    BOHR_IN_ANGSTROM,
    HARTREE_IN_EV,
    HARTREE_IN_WAVENUMBERS,
    SPEED_OF_LIGHT,
)

# Below this oscillator strength, a transition is forbidden and its dipole is only noise.
_FORBIDDEN = 1e-7
_NM_IN_CM = 1e7
# Each energy that is reported: its name in the table, and whether it is that of a photon.
ENERGIES = {
    "absorption": ("Absorption, S0 -> S1", True),
    "fluorescence": ("Fluorescence, S1 -> S0", True),
    "phosphorescence": ("Phosphorescence, T1 -> S0", True),
    "stokes_shift": ("Stokes shift", False),
    "adiabatic_singlet": ("Adiabatic S1", True),
    "adiabatic_triplet": ("Adiabatic T1", True),
    "singlet_triplet_gap": ("Adiabatic S1-T1 gap", False),
    "zero_zero_singlet": ("0-0 of S1", True),
    "zero_zero_triplet": ("0-0 of T1", True),
}


def _difference(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else first - second


def wavelength(energy: float | None) -> float | None:
    """Return a photon's wavelength in nm. An energy that is missing or not positive has none."""
    return _NM_IN_CM / (energy * HARTREE_IN_WAVENUMBERS) if energy and energy > 0 else None


@dataclass(frozen=True, kw_only=True)
class Minimum:
    """One state at its own relaxed geometry, which is `result.molecule.geometry`."""

    name: str  # "S0", "S1" or "T1"
    promotion: str  # the label of the promotion whose surface was relaxed
    steps: int  # gradients, without those of the frequencies
    frequencies: Vector | None = None  # harmonic, in hartree; an imaginary one is negative
    # At S0's minimum, it holds the vertical S1 and T1. At another, that state in equilibrium.
    result: Result

    @property
    def state(self) -> State:
        return self.result.ground if self.name == "S0" else self.result.states[0]

    @property
    def emission_energy(self) -> float | None:
        """The drop to the ground state, with a solvent's slow polarisation frozen."""
        state = self.state
        return state.excitation_energy if state.emission_energy is None else state.emission_energy

    @property
    def zero_point_energy(self) -> float | None:
        if self.frequencies is None:
            return None
        return sum(frequency for frequency in self.frequencies if frequency > 0) / 2

    def xyz(self) -> str:
        """Return the geometry as the text of an XYZ file, in angstrom."""
        molecule = self.result.molecule
        lines = [str(len(molecule.symbols)), f"charge={molecule.charge} minimum of {self.name}"]
        for symbol, place in zip(molecule.symbols, molecule.geometry, strict=True):
            cells = [number(part * BOHR_IN_ANGSTROM, 8).rjust(15) for part in place]
            lines.append(f"{symbol:<3}{''.join(cells)}")
        return "\n".join(lines) + "\n"


@dataclass(frozen=True, kw_only=True)
class Emission:
    """The minima of S0, S1 and T1, and the energies between them. What failed is None."""

    ground: Minimum
    singlet: Minimum | None = None
    triplet: Minimum | None = None
    warnings: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        return self.singlet is not None and self.triplet is not None

    @property
    def minima(self) -> list[Minimum]:
        return [minimum for minimum in (self.ground, self.singlet, self.triplet) if minimum]

    @property
    def absorption(self) -> float | None:
        return self.ground.result.states[0].excitation_energy

    @property
    def fluorescence(self) -> float | None:
        return self.singlet.emission_energy if self.singlet else None

    @property
    def phosphorescence(self) -> float | None:
        return self.triplet.emission_energy if self.triplet else None

    @property
    def stokes_shift(self) -> float | None:
        return _difference(self.absorption, self.fluorescence)

    def _adiabatic(self, minimum: Minimum | None) -> float | None:
        return _difference(minimum.state.energy, self.ground.state.energy) if minimum else None

    @property
    def adiabatic_singlet(self) -> float | None:
        return self._adiabatic(self.singlet)

    @property
    def adiabatic_triplet(self) -> float | None:
        return self._adiabatic(self.triplet)

    @property
    def singlet_triplet_gap(self) -> float | None:
        return _difference(self.adiabatic_singlet, self.adiabatic_triplet)

    def _zero_zero(self, minimum: Minimum | None) -> float | None:
        if minimum is None:
            return None
        zero_point_lost = _difference(self.ground.zero_point_energy, minimum.zero_point_energy)
        return _difference(self._adiabatic(minimum), zero_point_lost)

    @property
    def zero_zero_singlet(self) -> float | None:
        return self._zero_zero(self.singlet)

    @property
    def zero_zero_triplet(self) -> float | None:
        return self._zero_zero(self.triplet)

    @property
    def fluorescence_strength(self) -> float | None:
        """The oscillator strength at S1's minimum, with the energy that is emitted."""
        dipole = self.singlet.state.transition_dipole if self.singlet else None
        if dipole is None or not wavelength(self.fluorescence):
            return None
        return float(2 / 3 * np.dot(dipole, dipole) * self.fluorescence)

    @property
    def radiative_lifetime_ns(self) -> float | None:
        """S1's, from the rate 2 n^2 w^2 f / c^3. None if its emission is forbidden."""
        strength = self.fluorescence_strength
        if not self.fluorescence or not strength or strength < _FORBIDDEN:
            return None
        surroundings = self.ground.result.surroundings
        index = (
            surroundings.solvent.refractive_index if surroundings and surroundings.solvent else 1
        )
        rate = 2 * index**2 * self.fluorescence**2 * strength / SPEED_OF_LIGHT**3
        return ATOMIC_TIME_IN_NS / rate

    @property
    def subject(self) -> str:
        """Say what was computed, and where."""
        result = self.ground.result
        surroundings = result.surroundings
        place = surroundings.without_solvation if surroundings else "the gas phase"
        return (
            f"{result.molecule.formula}, charge {result.molecule.charge}, "
            f"basis {basis_text(result)}, functional {functional_text(result.xc)}, in {place}"
        )

    def rows(self) -> list[dict[str, Any]]:
        """Return each energy that there is, in eV, nm and wavenumbers."""
        rows = []
        for key, (_, is_photon) in ENERGIES.items():
            if (energy := getattr(self, key)) is None:
                continue
            length = wavelength(energy) if is_photon else None
            if key == "stokes_shift":
                length = _difference(wavelength(self.fluorescence), wavelength(self.absorption))
            wavenumber = energy * HARTREE_IN_WAVENUMBERS
            rows.append({"quantity": key, "ev": in_ev(energy), "nm": length, "cm-1": wavenumber})
        return rows

    def _energy_table(self) -> str:
        strengths = {
            "absorption": self.ground.result.states[0].oscillator_strength,
            "fluorescence": self.fluorescence_strength,
        }
        cells = [
            [
                ENERGIES[row["quantity"]][0],
                number(row["ev"], 3),
                number(row["nm"], 1),
                number(row["cm-1"], 0),
                number(strengths.get(row["quantity"]), 4),
            ]
            for row in self.rows()
        ]
        header = ("", "eV", "nm", "1/cm", "f")
        return format_table("Absorption and emission", header, cells, left=1, about=self.subject)

    def _minima_table(self) -> str:
        cells = []
        for minimum in self.minima:
            lowest = (
                minimum.frequencies[0] * HARTREE_IN_WAVENUMBERS if minimum.frequencies else None
            )
            cells.append(
                [
                    minimum.name,
                    minimum.promotion,
                    str(minimum.result.molecule.full_point_group),
                    number(minimum.state.energy, 8),
                    str(minimum.steps),
                    number(in_ev(minimum.zero_point_energy), 3),
                    number(lowest, 0),
                ]
            )
        header = ["", "Surface", "Group", "Energy [Eh]", "Steps", "ZPE [eV]", "Lowest [1/cm]"]
        has_frequencies = any(minimum.frequencies for minimum in self.minima)
        shown = slice(None if has_frequencies else -2)
        return format_table("Minima", header[shown], [row[shown] for row in cells], left=3)

    def describe(self) -> str:
        """Return the tables of energies and of minima, with the warnings last."""
        notes = []
        if lifetime := self.radiative_lifetime_ns:
            notes.append(f"Radiative lifetime of S1: {lifetime:.4g} ns.")
        elif self.fluorescence_strength is not None:
            notes.append("S1 has no radiative lifetime here: its emission is forbidden.")
        surroundings = self.ground.result.surroundings
        if surroundings and surroundings.solvent:
            notes.append(
                "The solvent is in equilibrium at each minimum. Its slow polarisation is frozen "
                "during absorption and emission."
            )
        sections = [self._energy_table(), "\n".join(map(wrap, notes)), self._minima_table()]
        sections.append("\n".join(wrap(f"Warning: {warning}") for warning in self.warnings))
        return "\n\n".join(filter(None, sections)) + "\n"

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON values: the energies, then each minimum with its whole result."""
        derived = (*ENERGIES, "fluorescence_strength", "radiative_lifetime_ns")
        content = {key: getattr(self, key) for key in derived} | storage.encode(self)
        for key in ("ground", "singlet", "triplet"):
            if minimum := getattr(self, key):
                content[key]["result"] = minimum.result.to_dict()
        return formats.stamp("emission") | content

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the levels beside the bands, in the format of the path's suffix."""
        from psi4_elda.results.emission_plot import Transition, plot  # matplotlib is slow to import

        lines = {
            "Absorption": ("S0", "S1", self.absorption, self.absorption),
            "Fluorescence": ("S1", "S1", self.adiabatic_singlet, self.fluorescence),
            "Phosphorescence": ("T1", "T1", self.adiabatic_triplet, self.phosphorescence),
        }
        transitions = {
            name: Transition(
                minimum=minimum,
                upper_name=upper_name,
                lower=(upper - photon) * HARTREE_IN_EV,
                upper=upper * HARTREE_IN_EV,
            )
            for name, (minimum, upper_name, upper, photon) in lines.items()
            if upper is not None and photon is not None
        }
        plot(transitions, self.subject, path)

    def write(self, folder: Path) -> None:
        """Write the table, its CSV and JSON, the picture and the geometries."""
        files.write_text(folder / "emission.txt", self.describe())
        formats.write_stamped(folder / "emission.json", "emission", self.to_dict())
        version = {"format_version": formats.VERSIONS["emission"]}
        rows = [row | version for row in self.rows()]
        write_rows(folder / "emission.csv", ("quantity", "ev", "nm", "cm-1", *version), rows)
        for name in {"S1", "T1"} - {minimum.name for minimum in self.minima}:
            for suffix in (".xyz", ".json"):  # an earlier run's would pass for this one's
                (folder / f"{name}{suffix}").unlink(missing_ok=True)
        for minimum in self.minima:
            files.write_text(folder / f"{minimum.name}.xyz", minimum.xyz())
            minimum.result.write_json(folder / f"{minimum.name}.json")
        self.plot(folder / "emission.png")

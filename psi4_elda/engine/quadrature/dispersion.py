"""A functional's dispersion correction: D3 and D4 by their libraries, and the others by Psi4.

Names and parameters are those of QCEngine's table, which Psi4 1.9 and later read too. So a name
means the same on Psi4 1.3, which has no D4.
"""

from __future__ import annotations

import importlib
import math
import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np
from psi4 import core
from psi4.driver.procrouting import proc
from qcengine.programs.empirical_dispersion_resources import dashcoeff, get_dispersion_aliases
from threadpoolctl import threadpool_limits

from psi4_elda.arrays import Array
from psi4_elda.engine.basis.molecule import coordinates
from psi4_elda.engine.host import options
from psi4_elda.errors import InputError, UnsupportedError

_INSTALL = "Run `pip install dftd3 dftd4 tomli`, which is psi4_elda's extra [dispersion]."
# QCEngine's level for each spelling of D3 and D4, such as "d3bj2b" for "d3(bj)".
_LEVELS = {
    spelling: level
    for spelling, level in get_dispersion_aliases().items()
    if level.startswith(("d3", "d4"))
}
# The library's class for each damping function of D3.
_D3_DAMPINGS = {
    "d3zero": "ZeroDampingParam",
    "d3bj": "RationalDampingParam",
    "d3mzero": "ModifiedZeroDampingParam",
    "d3mbj": "ModifiedRationalDampingParam",
    "d3op": "OptimizedPowerDampingParam",
}
# The D3 library's names for Psi4's parameters.
_D3_PARAMETERS = {"sr6": "rs6", "sr8": "rs8", "alpha6": "alp", "beta": "bet"}
# These parameters of D4 shape its model of the atoms, and the rest its damping.
_D4_MODEL_PARAMETERS = ("ga", "gc", "wf")
# Functionals that the libraries name as Turbomole does.
_LIBRARY_NAMES = {
    "bhandhlyp": "bhlyp",
    "bp86": "bp",
    "b3p86": "b3p",
    "b3pw91": "b3pw",
    "b1pw91": "b1pw",
}
# The elements of the corrections that Psi4 computes itself. For others it reads past its tables.
_ELEMENTS_IN_PSI4: dict[str, Container[int]] = {
    "d1": (1, 6, 7, 8, 9, 10),
    **dict.fromkeys(("d2", "chg", "das2009", "das2010"), range(1, 55)),
}
# Characters of a program's message that are quoted. It can hold its whole output.
_LONGEST_CAUSE = 300


def split_name(name: str) -> tuple[str, str | None]:
    """Split "pbe0-d4" into the functional and its level of D3 or D4, which is None if absent."""
    functional, _, spelling = name.rpartition("-")
    return (functional, _LEVELS[spelling]) if spelling in _LEVELS else (name, None)


def _plain(name: str) -> str:
    """Drop the marks in which spellings of a functional differ, as cam-b3lyp and camb3lyp do."""
    return re.sub("[-_]", "", name.lower())


def _fitted(level: str, names: Iterable[str]) -> dict[str, float] | None:
    """Return the level's parameters for the functional that has these `names`, if it has any."""
    table = {_plain(name): entry for name, entry in dashcoeff[level]["definitions"].items()}
    spellings = [_plain(name) for name in names]
    spellings += [_LIBRARY_NAMES[name] for name in spellings if name in _LIBRARY_NAMES]
    for spelling in spellings:
        if spelling in table:
            return dict(table[spelling]["params"])
    # The D3 library's own, longer list is in the table only with the three-body term, s9.
    if level.endswith("2b") and (parameters := _fitted(level[:-2] + "atm", names)):
        return {key: value for key, value in parameters.items() if key != "s9"}
    return None


def published_entry(name: str, functional_names: list[str], level: str) -> dict[str, Any]:
    """Return the "dispersion" entry of a functional's dictionary, for a `name` that Psi4 lacks.

    `functional_names` are all of Psi4's names for the functional without it, the best first.
    """
    if "wb97x" in functional_names:
        raise UnsupportedError(
            f"This Psi4 does not name {name!r}, and wB97X was fitted anew for each dispersion "
            "correction. Use wb97x-d or wb97x-d3bj, or give xc= a dictionary."
        )
    if parameters := _fitted(level, functional_names):
        return {"type": level, "params": parameters}
    if not _library(level, "parameters"):
        raise UnsupportedError(f"Functional {name!r} needs a dispersion library. {_INSTALL}")
    raise InputError(
        f"The dispersion library has no parameters for {name!r}. Choose another correction, or "
        "give xc= a dictionary with your own."
    )


def _library(level: str, module: str) -> ModuleType | None:
    """Import a module of the library that computes this level. None if it is not installed."""
    try:
        return importlib.import_module(f"dft{level[:2]}.{module}")
    except ImportError:
        return None


def level_of(entry: Any) -> str | None:
    """Return the level of a "dispersion" entry, if it is one of D3 or D4."""
    spelling = entry.get("type") if isinstance(entry, Mapping) else None
    return _LEVELS.get(spelling) if isinstance(spelling, str) else None


def check_parameters(name: str, level: str, parameters: Any) -> None:
    """Refuse a user's parameters of D3 or D4, unless they are all there, as Psi4 demands."""
    needed = dashcoeff[level]["default"]
    is_complete = isinstance(parameters, Mapping) and set(parameters) == set(needed)
    if not is_complete or not all(
        isinstance(value, Real) and math.isfinite(value) for value in parameters.values()
    ):
        raise InputError(
            f'The dispersion of {name!r} needs "params" with a number for each of '
            f"{', '.join(needed)}, and no others."
        )


@dataclass(frozen=True, kw_only=True)
class Correction:
    """The dispersion correction of one functional."""

    functional: str  # its name
    entry: Mapping[str, Any]  # "type" and "params", as in Psi4's dictionary of a functional

    @property
    def is_psi4s(self) -> bool:
        """Whether it is one that only Psi4 computes: any but D3 and D4."""
        return level_of(self.entry) is None

    @property
    def citation(self) -> str:
        """The paper of D3 or D4. Empty for the other corrections."""
        level = level_of(self.entry)
        return " ".join(dashcoeff[level]["citation"].split()) if level else ""

    def compute(self, molecule: core.Molecule, derivative: bool) -> Any:
        """Return the energy, or its gradient as (atoms, 3)."""
        level = level_of(self.entry)
        library = _library(level, "interface") if level else None
        try:
            if level and library:
                return self._by_library(library, level, molecule, derivative)
            # Without the library, Psi4 may still find a program for D3.
            return self._by_psi4(molecule, derivative)
        except Exception as error:  # Psi4 and the libraries share no base class
            if level and not library:
                cause = f"its library is missing. {_INSTALL}"
            else:
                cause = options.reason(error)[:_LONGEST_CAUSE]
            raise UnsupportedError(
                f"The dispersion of {self.functional!r} cannot be computed: {cause}"
            ) from None

    def _by_psi4(self, molecule: core.Molecule, derivative: bool) -> Any:
        correction = proc.empirical_dispersion.EmpiricalDispersion(
            name_hint="", level_hint=self.entry["type"], param_tweaks=dict(self.entry["params"])
        )
        # Psi4 takes an atom's charge for its element, though an ECP has lowered that.
        whole = molecule.clone()
        atoms = [atom for atom in range(molecule.natom()) if molecule.Z(atom)]
        known = _ELEMENTS_IN_PSI4.get(correction.dashlevel)
        for atom in atoms:
            element = molecule.true_atomic_number(atom)
            if known and element not in known:
                raise ValueError(
                    f"Psi4's {correction.dashlevel.upper()} has no parameters for "
                    f"{molecule.symbol(atom).capitalize()}. Choose a functional with D3 or D4."
                )
            whole.set_nuclear_charge(atom, element)
        if derivative:
            return np.array(correction.compute_gradient(whole).np)
        return float(correction.compute_energy(whole))

    def _by_library(
        self, library: ModuleType, level: str, molecule: core.Molecule, derivative: bool
    ) -> float | Array:
        # A ghost takes no part. Under an ECP, Z is the valence charge and not the element.
        atoms = [atom for atom in range(molecule.natom()) if molecule.Z(atom)]
        numbers = np.array([molecule.true_atomic_number(atom) for atom in atoms])
        positions = coordinates(molecule)[atoms]
        parameters = {key: float(value) for key, value in self.entry["params"].items()}
        if level.startswith("d4"):
            shape = {key: parameters.pop(key) for key in _D4_MODEL_PARAMETERS if key in parameters}
            charge = float(molecule.molecular_charge())
            model = library.DispersionModel(numbers, positions, charge, **shape)
            damping = library.DampingParam(**parameters)
        else:
            renamed = {_D3_PARAMETERS.get(key, key): value for key, value in parameters.items()}
            kind = _D3_DAMPINGS[level.removesuffix("2b").removesuffix("atm")]
            model = library.DispersionModel(numbers, positions)
            # The library would add the three-body term unasked.
            damping = getattr(library, kind)(**{"s9": 0.0} | renamed)
        # The library may bring an OpenMP of its own, which would take every core.
        with threadpool_limits(core.get_num_threads(), "openmp"):
            found = model.get_dispersion(damping, grad=derivative)
        if not derivative:
            return float(found["energy"])
        gradient = np.zeros((molecule.natom(), 3))
        gradient[atoms] = found["gradient"]
        return gradient

"""energy("elda") and properties("elda")"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from psi4_elda.api import execute
from psi4_elda.engine import one_electron_properties, set_variables
from psi4_elda.errors import InputError, unknown_choice
from psi4_elda.plugin.keywords import read_keywords
from psi4_elda.properties.orbital_files import wavefunction
from psi4_elda.results.result import Result
from psi4_elda.results.variables import variables
from psi4_elda.workflow.calculation import Calculation

# Psi4's oeprop gives these, but for the last, which every run has.
_PROPERTIES = (
    "dipole",
    "quadrupole",
    "mulliken_charges",
    "lowdin_charges",
    "mayer_indices",
    "wiberg_lowdin_indices",
    "no_occupations",
    "esp_at_nuclei",
    "grid_esp",
    "grid_field",
    "oscillator_strength",
)
_MULTIPOLE = re.compile(r"multipoles?\(\d\)")


def publish(result: Result, calculation: Calculation, has_state: bool) -> Any:
    """Return Psi4's wavefunction for the driver, and set Psi4's variables.

    It is that of the first state if state= was given (`has_state`), else the ensemble's or the
    ground state's. Raises ConvergenceError if any state failed.
    """
    current = result.states[0] if has_state else None
    if current is None or current.converged:
        solved, _ = calculation.target(has_state)
        built = wavefunction(solved)
        named = variables(result, current)
        built.set_energy(named["CURRENT ENERGY"])
        built.elda = result  # for follow=
        floats_and_arrays = {
            name: value if isinstance(value, float) else np.array(value)
            for name, value in named.items()
        }
        set_variables(built, floats_and_arrays)
    # Only now, so that the states that did converge are not lost.
    result.check()
    return built


def run_energy(name: str, molecule: Any, **keywords: Any) -> Any:
    """What Psi4 calls for energy("elda"). Returns the wavefunction."""
    request, has_state = read_keywords(keywords)
    with execute(molecule, request) as (result, calculation):
        return publish(result, calculation, has_state)


def run_properties(name: str, molecule: Any, properties: list[str], **keywords: Any) -> Any:
    """What Psi4 calls for properties("elda"). Returns the wavefunction."""
    for wanted in properties:
        if wanted.lower() not in _PROPERTIES and not _MULTIPOLE.fullmatch(wanted.lower()):
            raise InputError(unknown_choice("property", wanted, [*_PROPERTIES, "multipole(n)"]))
    built = run_energy(name, molecule, **keywords)
    for_oeprop = [wanted for wanted in properties if wanted.lower() != "oscillator_strength"]
    if for_oeprop:
        one_electron_properties(built, for_oeprop)
    return built

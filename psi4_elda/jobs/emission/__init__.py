"""Absorption, fluorescence and phosphorescence, from the minima of S0, S1 and T1."""

from __future__ import annotations

import os
import warnings
from typing import Any

from psi4_elda.errors import EldaWarning, InputError, InstallationError
from psi4_elda.harness.program import NO_PSI4
from psi4_elda.presence import has_psi4
from psi4_elda.reading import resolve_molecule
from psi4_elda.results.emission import Emission
from psi4_elda.results.folders import locked
from psi4_elda.workflow import values
from psi4_elda.workflow.request import ALIASES, KEYWORDS, Request, unknown_keyword

# The keywords of `run` that say what the molecule is, and what it is in.
SHARED_KEYWORDS = ("basis", "xc", "charge", "options", "solvent", "charges", "field", "output")


def emission(
    molecule: Any,
    basis: str | None = None,
    *,
    frequencies: bool = False,
    finite_differences: bool = False,
    progress: bool = True,
    output: str | os.PathLike[str] | None = None,
    **keywords: Any,
) -> Emission:
    """Relax a closed-shell molecule's S0, S1 and T1, and give the energies between them.

    Parameters
    ----------
    molecule : str, path, psi4.core.Molecule or qcelemental.models.Molecule
        As for `run`. It need not be relaxed.
    basis : str, optional
        The basis set. The default is Psi4's option BASIS.
    frequencies : bool
        Also take each minimum's harmonic frequencies, which prove it one and give 0-0 energies.
    finite_differences : bool
        Go on where a state has no analytic gradient. Up to 6 atoms, that is done in any case.
    progress : bool
        Write a line for each step to standard error.
    output : str or path, optional
        A folder. Each step is stored in it at once, so that the same call resumes, and it gets
        emission.txt, .csv, .json and .png, and S0.xyz, S1.xyz and T1.xyz.
    **keywords
        `xc`, `solvent`, `charges`, `field`, `charge` and `options`, as for `run`.

    Returns
    -------
    Emission
        In hartree: `absorption`, `fluorescence`, `phosphorescence`, `stokes_shift`,
        `adiabatic_singlet`, `adiabatic_triplet`, `singlet_triplet_gap`, `zero_zero_singlet` and
        `zero_zero_triplet`. It also has `radiative_lifetime_ns`, `warnings`, `describe()`,
        `plot(path)`, and the minima `ground`, `singlet` and `triplet`, each with its `result`.
        If S1 or T1 fails, what depends on it is None, and there is an EldaWarning.

    Raises
    ------
    ConvergenceError
        If the ground state has no minimum.
    CheckpointError
        If `output` holds the steps of another calculation, or another run is using it.

    Examples
    --------
    >>> grid = {"dft_radial_points": 30, "dft_spherical_points": 86}
    >>> found = psi4_elda.emission("C 0 0 0\\nO 0 0 1.15", "sto-3g", options=grid, progress=False)
    >>> found.phosphorescence < found.fluorescence < found.absorption
    True
    """
    shared = (*SHARED_KEYWORDS, *ALIASES)
    for key, value in keywords.items():
        if key not in (*KEYWORDS, *ALIASES):
            raise unknown_keyword(key, (*shared, "frequencies", "finite_differences", "progress"))
        if key not in shared and value is not None:
            raise InputError(
                f"emission takes no {key}=. It chooses its own states and their solvation, and "
                "resumes from output=."
            )
    request = Request.from_keywords({"basis": basis, "output": output} | keywords)
    if not has_psi4():
        raise InstallationError(NO_PSI4)
    from psi4_elda.jobs.emission.cycle import Choices, run_cycle  # which needs Psi4

    choices = Choices(
        frequencies=values.switch("frequencies", frequencies),
        finite_differences=values.switch("finite_differences", finite_differences),
        progress=values.switch("progress", progress),
    )
    source = resolve_molecule(molecule, request.replaced)
    with locked(request.output):
        found = run_cycle(source, request, choices)
        if request.output:
            found.write(request.output)
    if not found.converged:
        failures = [warning for warning in found.warnings if "could not be relaxed" in warning]
        warnings.warn(" ".join(failures), EldaWarning, stacklevel=2)
    return found

"""`run`, the one entry that every door leads to."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from psi4_elda.errors import EldaWarning, InstallationError
from psi4_elda.reading import resolve_molecule
from psi4_elda.results.result import Result
from psi4_elda.workflow.request import KEYWORDS, Request

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from psi4_elda.workflow.calculation import Calculation


def run(
    molecule: Any,
    basis: str | None = None,
    states: Sequence[str] | str = (),
    singlets: int = 0,
    triplets: int = 0,
    doubles: int = 0,
    compare: Sequence[str] | str = (),
    *,
    doublets: int = 0,
    quartets: int = 0,
    core: str | None = None,
    coupled: bool | str | None = None,
    exhaustive: bool = False,
    pairs: int | None = None,
    follow: Any = None,
    xc: str | Mapping[str, Any] = "cofe",
    compare_xc: str | Mapping[str, Any] = "pw92",
    ensemble: Mapping[str, float] | None = None,
    charge: int | None = None,
    multiplicity: int | None = None,
    options: Mapping[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    output: str | os.PathLike[str] | None = None,
    files: Sequence[str] | None = None,
    solvent: str | Mapping[str, float] | None = None,
    solvation: str | None = None,
    charges: ArrayLike | None = None,
    field: ArrayLike | None = None,
    **misspelt: Any,
) -> Result:
    """Compute a molecule's ground state, the excited states named, and the lowest of each kind.

    Each state is a promotion of one or two electrons, with orbitals optimised for it. Psi4's
    options, memory and threads apply as they do to its SCF, and the tables go to Psi4's output.

    Parameters
    ----------
    molecule : str, path, psi4.core.Molecule or qcelemental.models.Molecule
        A molecule, a Psi4 molecule string, or the path of an XYZ or Psi4 molecule file.
        Coordinates in text are in angstrom, unless it says otherwise.
    basis : str, optional
        The basis set. The default is Psi4's option BASIS.
    states : str or list of str
        Promotions, such as "singlet homo-1 -> lumo", "triplet 1b1 -> 4a1",
        "singlet homo^2 -> lumo^2" or "singlet O 1s -> lumo"; or solved states, such as "S1",
        "3Pi" or "singlet 2A1"; or ions, such as "ionise homo" or "ionise C 1s". They come back in
        this order. The last gives a state for each distinct carbon atom.
    singlets, triplets, doublets, quartets : int
        How many of the lowest single excitations of each spin to search for.
    doubles : int
        How many of the lowest singlet double excitations to search for.
    compare : str or list of str
        Other methods to compute beside it: "tdlda" and "mom".
    core : str, optional
        Search from this core orbital alone, such as "O 1s".
    coupled : bool or "partners", optional
        Whether to solve for the states that promotions mix into. By default a search does, and a
        list in `states` does not. True gives as many states as are listed, and "partners" every
        state in which they have a good share.
    exhaustive : bool
        Search within wider margins, and converge every state within them. It is a check on a
        search, at several times the cost.
    pairs : int, optional
        The number of hole-particle pairs in each solved state, such as S1. The default is the
        number that hold over 3% of its starting vector.
    follow : Result, path or wavefunction, optional
        An earlier result, whose states are continued to this geometry. A path is what `load` takes.
    xc : str or dict
        The functional: "cofe", which is eLDA; another of `xc.names()`; "gx24"; one that Psi4
        names, such as "pbe0"; or a dictionary as Psi4's dft_functional takes.
    compare_xc : str or dict
        The comparisons' functional: Slater exchange with "pw92", "vwn" or "vwn-rpa" correlation.
        MOM alone also takes any that `xc` does.
    ensemble : dict, optional
        States and their weights, which sum to 1, to be solved with shared orbitals.
    charge, multiplicity : int, optional
        These replace the molecule's own.
    options : dict, optional
        Psi4 options for this run only, such as {"scf_type": "pk"}.
    checkpoint : str or path, optional
        A folder in which each state is stored as it finishes, and from which a later call resumes.
    output : str or path, optional
        A folder for the `files`.
    files : list of str, optional
        Of "json", "csv", "plot", "molden" and "cube". The default is the first three.
    solvent : str or dict, optional
        A name, such as "toluene" or "MeCN", or {"epsilon": 2.37, "refractive_index": 1.50}.
    solvation : str, optional
        "absorption", the default, freezes the solvent's slow polarisation as the ground state
        has it. "equilibrium" relaxes it for each state, and also gives `emission_energy`.
    charges : list or array, optional
        Point charges, as rows of [q, x, y, z] in e and bohr, in the frame of the molecule as given.
    field : list or array, optional
        A uniform electric field [x, y, z], in atomic units and in that frame.
    **misspelt
        Any other keyword is refused, with the nearest valid one.

    Returns
    -------
    Result
        In atomic units. A state that failed is marked, has no energy, and gives an EldaWarning.

    Raises
    ------
    InputError
        If the molecule, a keyword, a state or an option is not valid.
    ConvergenceError
        If the ground state fails, or all the other states do.
    ResourceError
        If the job does not fit in Psi4's memory, or on the disk.

    Examples
    --------
    >>> water = "O 0 0 0\\nH 0 0.757 0.587\\nH 0 -0.757 0.587"
    >>> result = psi4_elda.run(water, "sto-3g", ["triplet homo -> lumo"], singlets=1)
    >>> [state.label for state in result.states]
    ['triplet homo -> lumo', 'singlet homo -> lumo']
    >>> triplet, singlet = result.states
    >>> singlet.irrep, singlet.excitation_energy > triplet.excitation_energy
    ('B1', True)
    """
    keywords = {key: value for key, value in locals().items() if key in KEYWORDS}
    request = Request.from_keywords(keywords | misspelt)
    with execute(molecule, request) as (result, _):
        if not any(state.converged for state in result.states):
            result.check()
    failed = [state.label for state in result.states if not state.converged]
    failed += [f"the coupled {state.term}" for state in result.coupled if not state.converged]
    if failed:
        warnings.warn(f"These states failed: {'; '.join(failed)}.", EldaWarning, stacklevel=2)
    return result


@contextmanager
def execute(molecule: Any, request: Request) -> Iterator[tuple[Result, Calculation]]:
    """Solve a request, print its tables, write its files, and yield its result and calculation.

    The calculation's integrals and grids can be used only inside the `with` block.
    """
    # Imported here so that the package, with xc and gas, imports without Psi4.
    try:
        from psi4_elda.workflow.calculation import calculate
    except ModuleNotFoundError as error:
        raise InstallationError(
            f"Psi4 cannot be imported ({error}). Install it with "
            "`conda install -c conda-forge psi4`, or run scripts/setup."
        ) from None
    from psi4_elda.workflow.reporting import report

    with calculate(resolve_molecule(molecule, request.replaced), request) as calculation:
        yield report(calculation), calculation

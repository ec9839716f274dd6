"""One state's surface as an ASE calculator. Each geometry continues the state of the last."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.calculators import calculator

from psi4_elda.ase.molecule import INFO_KEYS, charge_and_multiplicity, is_dummy, molecule_text
from psi4_elda.engine import options
from psi4_elda.errors import ConvergenceError, EldaWarning, InputError
from psi4_elda.plugin.keywords import request_for_state
from psi4_elda.reading import resolve_molecule
from psi4_elda.results.result import Result
from psi4_elda.surroundings import Solvent
from psi4_elda.workflow.reporting import report
from psi4_elda.workflow.request import Request
from psi4_elda.workflow.surface import Surface, SurfaceStep, check_one_state

# ASE may move any atom anywhere, and wants vectors in its own frame.
_AS_GIVEN = "\nsymmetry c1\nno_com\nno_reorient"


def _plain(value: Any) -> Any:
    """Copy a keyword's value into the types of JSON, which ASE's trajectories can store.

    The caller's array or dictionary may then change without changing the copy.
    """
    value = getattr(value, "np", value)  # a Psi4 matrix
    if isinstance(value, Solvent):
        return asdict(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, set):  # of names; one of numbers is left to be refused
        return sorted(value) if all(isinstance(item, str) for item in value) else value
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [_plain(item) for item in value]
    return value


def _request(parameters: Mapping[str, Any]) -> tuple[Request, bool]:
    """Check the keywords. Returns their request, and whether they name a state."""
    given = {key: value for key, value in parameters.items() if value is not None}
    request, has_state = request_for_state(given)
    check_one_state(request, has_state)
    return request.for_derivative(), has_state


def _psi4_settings() -> object:
    """Return what has been set in Psi4 itself, to tell when that changes."""
    return options.changed_values(), options.changed_scf_values()


class Calculator(calculator.Calculator):
    """The energy, forces and dipole of one state, in ASE's units and the atoms' own frame.

    The state's name is read at the first geometry. After that the state is followed, whatever its
    name becomes. It is read anew if the elements, charge, multiplicity or basis change, or `set`
    changes a keyword. Psi4's options, memory and threads apply, and its output gets the tables.

    Parameters
    ----------
    basis : str, optional
        The basis set. The default is Psi4's option BASIS.
    state : str, optional
        Such as "S1" or "triplet homo -> lumo". The default is the ground state.
    **keywords
        `xc`, `charge`, `multiplicity`, `options`, `solvent`, `solvation`, `charges`, `field`,
        `pairs`, `follow`, `ensemble`, `output` and `files`, as for `psi4_elda.run`. So `charges`
        and `field` are in atomic units.
        The charge and multiplicity default to the atoms' own.

    Attributes
    ----------
    elda : Result or None
        The whole result at the last geometry where the state was found, in atomic units.

    Raises
    ------
    WrongStateError
        From a step over which the state is lost. The calculator keeps the state of the step
        before, so a shorter step can be tried.

    Examples
    --------
    >>> from ase import Atoms
    >>> atoms = Atoms("H2", positions=[(0, 0, 0), (0, 0, 0.74)])
    >>> atoms.calc = psi4_elda.ase.Calculator(basis="sto-3g", state="T1")
    >>> bool(atoms.get_forces()[1, 2] > 0)  # the triplet flies apart
    True
    >>> atoms.calc.elda.states[0].label
    'triplet homo -> lumo'
    """

    implemented_properties = ["energy", "free_energy", "forces", "dipole"]  # noqa: RUF012

    def __init__(self, basis: str | None = None, state: str | None = None, **keywords: Any) -> None:
        self.elda: Result | None = None
        self._surface: Surface | None = None
        self._molecule: tuple[Any, ...] = ()  # its atomic numbers, charge, multiplicity and basis
        self._last: SurfaceStep | None = None  # the last step at which the state was found
        # ASE's parameters go into its trajectories as JSON, which a result to follow cannot.
        self._follow: Any = None
        self._psi4_settings: object = None  # those under which `results` were computed
        super().__init__(atoms=keywords.pop("atoms", None))
        self.set(basis=basis, state=state, **keywords)

    def _get_name(self) -> str:
        return "psi4_elda"

    def set(self, **keywords: Any) -> dict[str, Any]:
        """Change keywords, and return those that changed. If any did, the state is named anew."""
        follows_anew = "follow" in keywords and (keywords["follow"] or self._follow) is not None
        follow = keywords.pop("follow", self._follow)
        keywords = _plain(keywords)
        self._request, self._has_state = _request(self.parameters | keywords | {"follow": follow})
        self._follow = follow
        changed = {
            key: value
            for key, value in keywords.items()
            if key not in self.parameters or value != self.parameters[key]
        }
        self.parameters.update(changed)
        if changed or follows_anew:
            self.reset()
            self.elda = self._surface = self._last = None
        return changed

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """List what has changed. ASE would overlook Psi4's options and `atoms.info`."""
        changes: list[str] = super().check_state(atoms, tol)
        if _psi4_settings() != self._psi4_settings:
            changes = [*changes, "psi4_options"]
        before = self.atoms.info if self.atoms else {}
        return changes + [key for key in INFO_KEYS if atoms.info.get(key) != before.get(key)]

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = calculator.all_changes,
    ) -> None:
        """Fill `results`. Forces that need finite differences are taken only when asked for."""
        super().calculate(atoms, properties, system_changes)
        if self.atoms is None:
            raise InputError("The calculator has no atoms. Set atoms.calc to it.")
        settings = _psi4_settings()
        is_stale = bool(system_changes) or settings != self._psi4_settings
        self._psi4_settings = settings
        with options.overridden(self._request.options):
            if is_stale or not self.results:
                self.results = {}
                self._take_step(self.atoms)
            step = self._last
            assert step is not None
            energy = step.point.energy * units.Hartree
            self.results["energy"] = self.results["free_energy"] = energy
            self.results["dipole"] = step.point.dipole * units.Bohr
            if "forces" in properties or not step.obstacle:
                forces = np.zeros((len(self.atoms), 3))
                forces[~is_dummy(self.atoms)] = -self._gradient(step) * units.Hartree / units.Bohr
                self.results["forces"] = forces

    def _take_step(self, atoms: Atoms) -> None:
        """Find the state at these atoms. If that fails, the last step stays as it is."""
        electrons = charge_and_multiplicity(atoms, self._request)
        text = molecule_text(atoms, *electrons)
        numbers = atoms.numbers[~is_dummy(atoms)].tolist()
        basis = [options.changed_scf_values().get(key) for key in ("BASIS", "PUREAM")]
        molecule = (*numbers, *electrons, *basis)
        surface = self._surface if molecule == self._molecule else None
        is_first = surface is None
        if surface is None:
            request = replace(self._request, options={}, charge=None, multiplicity=None)
            # Dynamics needs every force as good as the first, which an optimisation does not.
            surface = Surface(request, self._has_state, is_optimised=False)
            # In Psi4's frame and point group, where a name means what it does in `run`.
            surface.name_at(text, len(numbers))
        results = []
        try:
            source = resolve_molecule(text + _AS_GIVEN, ())
            step = surface.step(source, len(numbers), lambda solved: results.append(report(solved)))
        except ConvergenceError as error:
            if is_first:  # there was no step that could be made smaller
                raise
            raise type(error)(
                f"{self.parameters.get('state') or 'The state'} could not be followed to this "
                "geometry. The calculator keeps the last one: go back to it, and use a smaller "
                f"maxstep or time step. {error}"
            ) from None
        (self.elda,) = results
        self._surface = surface
        self._molecule = molecule
        self._last = step

    def _gradient(self, step: SurfaceStep) -> Any:
        """Return the step's gradient, by finite differences if it has no analytic one."""
        if step.obstacle:
            message = (
                f"The forces are by finite differences, since {step.obstacle}. Each step takes at "
                f"least {2 * max(step.restart.system.geometry.size - 6, 1)} energies."
            )
            warnings.warn(message, EldaWarning, stacklevel=2)
        assert self._surface
        return self._surface.derivatives(step).gradient

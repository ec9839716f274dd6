"""A state's derivatives at one geometry: analytic where they can be, and else by differences."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
from tqdm import tqdm

from psi4_elda.arrays import Array
from psi4_elda.engine import ScfOptions, System, in_words, options, runtime
from psi4_elda.errors import InputError, UnsupportedError
from psi4_elda.nuclear import analytic
from psi4_elda.nuclear.finite_differences import FiniteDifferences
from psi4_elda.nuclear.restart import Restart, restarted
from psi4_elda.point_groups.idealise import EXACT
from psi4_elda.properties.state_function import density_matrix, dipole
from psi4_elda.session import printing
from psi4_elda.session.response import lagrangian
from psi4_elda.session.session import Guess, Solved


@dataclass(frozen=True)
class SurfacePoint:
    """A state at one geometry, in atomic units."""

    energy: float
    dipole: Array
    gradient: Array | None = None  # if it is analytic
    charge_gradient: Array | None = None  # by the point charges' positions, likewise


@dataclass(frozen=True)
class Derivatives:
    """A state's derivatives by the nuclear coordinates, in atomic units."""

    gradient: Array  # (atoms, 3)
    hessian: Array | None = None
    dipole_gradient: Array | None = None  # (coordinates, 3)


def stencil() -> tuple[float, int]:
    """The step in bohr and the number of points, from Psi4's options for finite differences."""
    step = options.value("DISP_SIZE", "FINDIF")
    points = options.value("POINTS", "FINDIF")
    if points not in (3, 5) or not step > 0:
        raise InputError(f"POINTS must be 3 or 5 and DISP_SIZE positive, not {points} and {step}.")
    return step, points


def surface_point(solved: Solved, is_analytic: bool) -> tuple[SurfacePoint, Mapping[Guess, Array]]:
    """Return a state's energy and dipole, with its gradient if `is_analytic`, and its Z-vectors."""
    session, _, solution = solved
    if is_analytic:
        found = lagrangian(solved)
        gradient, charge_gradient = analytic.gradient(session, found)
        moment = dipole(session.system, found.density())
        return SurfacePoint(solution.energy, moment, gradient, charge_gradient), found.z_vectors
    if solution.relaxed_dipole is not None:
        return SurfacePoint(solution.energy, solution.relaxed_dipole), {}
    density = density_matrix(solved.coefficients, solved.occupations)
    return SurfacePoint(solution.energy, dipole(session.system, density)), {}


def _hidden_operations(system: System) -> list[Array]:
    """The nuclei's subgroup of D2h as matrices on a displacement, if orbitals can be degenerate."""
    symmetry = system.symmetry
    if not symmetry.group.is_larger:
        return []
    matrices = []
    for signs in symmetry.frame.signs:
        operation = symmetry.frame.operation(signs)
        permutation = np.eye(len(system.geometry))[symmetry.frame.images(operation)]
        matrices.append(np.kron(permutation, operation))
    return matrices


class _Displacements:
    """A state at displaced geometries, each solved once."""

    def __init__(
        self, restart: Restart, is_analytic: bool, progress: tqdm, known: dict[bytes, SurfacePoint]
    ) -> None:
        self._restart = restart
        self._is_analytic = is_analytic
        self._progress = progress
        self._known = known

    def _at(self, geometry: Array) -> SurfacePoint:
        """The state at this geometry, which is solved unless it has been already."""
        key = geometry.tobytes()
        if key not in self._known:
            self._known[key] = self._solve(geometry)
        return self._known[key]

    def _solve(self, geometry: Array) -> SurfacePoint:
        """Follow the state to `geometry`, and print its energy there."""
        moved = self._restart.system.displaced(geometry, EXACT)
        moved.options = ScfOptions.read()  # which are tighter than a large molecule's at the centre
        with (
            printing.silenced(),
            restarted(self._restart, moved, is_small=True) as followed,
        ):
            point, _ = surface_point(followed.solved, self._is_analytic)
        runtime.print_out(f"   @eLDA displacement in {moved.irreps.group:<4}{point.energy:20.10f}")
        self._progress.update()
        return point

    def energy(self, geometry: Array) -> float:
        return self._at(geometry).energy

    def gradient(self, geometry: Array) -> Array:
        return np.asarray(self._at(geometry).gradient)

    def dipole(self, geometry: Array) -> Array:
        return self._at(geometry).dipole


class _Rehearsal:
    """Stands in for the displacements, to count them before any is solved."""

    def __init__(self, centre: SurfacePoint) -> None:
        self._centre = centre
        self.geometries: set[bytes] = set()

    def energy(self, geometry: Array) -> float:
        self.geometries.add(geometry.tobytes())
        return self._centre.energy

    def gradient(self, geometry: Array) -> Array:
        self.geometries.add(geometry.tobytes())
        return np.zeros_like(geometry)

    def dipole(self, geometry: Array) -> Array:
        self.geometries.add(geometry.tobytes())
        return self._centre.dipole


def _taken(
    restart: Restart,
    centre: SurfacePoint,
    source: _Displacements | _Rehearsal,
    *,
    with_hessian: bool,
    of_gradients: bool,
) -> Derivatives:
    """Take the differences of the values that `source` gives at displaced geometries.

    The Hessian comes from analytic gradients if `of_gradients`, and else from energies.
    """
    system = restart.system
    step, points = stencil()
    differences = FiniteDifferences(
        energy=source.energy,
        geometry=system.geometry,
        central_energy=centre.energy,
        operations=system.irreps.operations,
        step=step,
        points=points,
        hidden=_hidden_operations(system) if with_hessian else (),
        is_held=system.surroundings.fixes_frame,
    )
    gradient = differences.gradient() if centre.gradient is None else centre.gradient
    if not with_hessian:
        return Derivatives(gradient)
    if of_gradients:
        hessian = differences.jacobian(source.gradient, gradient)
    else:
        hessian = differences.hessian()
    dipole_gradient = differences.jacobian(source.dipole, centre.dipole, restart.charge)
    return Derivatives(
        gradient=gradient, hessian=(hessian + hessian.T) / 2, dipole_gradient=dipole_gradient
    )


def differences(
    restart: Restart,
    centre: SurfacePoint,
    with_hessian: bool,
    seconds_each: float,
    known: dict[bytes, SurfacePoint] | None = None,
) -> Derivatives:
    """Take by finite differences what `centre` lacks. The state's options must be in force.

    `seconds_each` is about how long one displacement will take. `known` holds displaced points by
    their geometry's bytes, and gets each new one.
    """
    if centre.gradient is not None and not with_hessian:
        return Derivatives(centre.gradient)
    if with_hessian and restart.is_degenerate:
        raise UnsupportedError(
            "A degenerate solved state has no Hessian: a displacement splits it into two "
            "surfaces. Name one promotion instead."
        )
    # Partners that a displacement splits are turned back, which the analytic gradient omits.
    has_partners = len(set(restart.trace.sets)) < len(restart.trace.sets)
    of_gradients = centre.gradient is not None and not has_partners
    take = partial(_taken, restart, centre, with_hessian=with_hessian, of_gradients=of_gradients)
    # A dry run counts the displacements, so that the user is told the cost first.
    rehearsal = _Rehearsal(centre)
    take(rehearsal)
    count = len(rehearsal.geometries)
    differenced = "gradients" if of_gradients else "energies"
    runtime.print_out(f"\n  ==> Finite differences of {differenced} <==")
    duration = in_words(count * seconds_each)
    printing.note(f"They need {count} {differenced}, and will take about {duration}.")
    with closing(runtime.progress_bar(" displacements")) as progress:
        progress.total = count
        return take(_Displacements(restart, of_gradients, progress, {} if known is None else known))

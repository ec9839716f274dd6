"""The energy surface around a solved state."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
from tqdm import tqdm

from psi4_elda.arrays import Array
from psi4_elda.engine import ScfOptions, System, in_words, options, runtime
from psi4_elda.errors import InputError, UnsupportedError
from psi4_elda.nuclear import analytic
from psi4_elda.nuclear.anchor import Anchor, follow
from psi4_elda.nuclear.finite_differences import FiniteDifferences
from psi4_elda.point_groups.idealise import EXACT
from psi4_elda.properties.state_function import density_matrix, dipole
from psi4_elda.session import printing
from psi4_elda.session.session import Solved
from psi4_elda.spectrum.mixture import Mixture

_LARGE_MOLECULE = 13  # atoms
# D_CONVERGENCE and E_CONVERGENCE of an optimisation's step, for each hartree/bohr of the largest
# force at the step before. The forces are then good to about 2% of that.
_THRESHOLD_PER_FORCE = 1e-3
_STEP_THRESHOLDS = (1e-6, 3e-5)  # from Psi4's default up to where a state is still surely found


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


def derivative_options() -> dict[str, float]:
    """Tighter defaults, as Psi4's SCF has for derivatives. The user's own values stand."""
    defaults = {"E_CONVERGENCE": 1e-9, "D_CONVERGENCE": 1e-8}
    return {key: value for key, value in defaults.items() if not options.changed(key)}


def gradient_options(atoms: int, last_force: float | None) -> dict[str, float]:
    """Return the defaults for the state whose gradient is taken. The user's own values stand.

    Tight thresholds would double a large molecule's time, and gain it less than 1e-5 hartree/bohr.
    In an optimisation it needs no more than a precision in proportion to the `last_force`.
    """
    if atoms < _LARGE_MOLECULE:
        return derivative_options()
    if last_force is None:
        return {}
    threshold = float(np.clip(_THRESHOLD_PER_FORCE * last_force, *_STEP_THRESHOLDS))
    return dict.fromkeys(derivative_options(), threshold)


def stencil() -> tuple[float, int]:
    """The step in bohr and the number of points, from Psi4's options for finite differences."""
    step = options.value("DISP_SIZE", "FINDIF")
    points = options.value("POINTS", "FINDIF")
    if points not in (3, 5) or not step > 0:
        raise InputError(f"POINTS must be 3 or 5 and DISP_SIZE positive, not {points} and {step}.")
    return step, points


def obstacle(solved: Solved, mixture: Mixture | None) -> str | None:
    """Say why the gradient needs finite differences, or return None if it is analytic."""
    return "the state is coupled" if mixture else analytic.obstacle(solved)


def surface_point(solved: Solved, mixture: Mixture | None, is_analytic: bool) -> SurfacePoint:
    """The energy and dipole of a solved state, and its gradient if `is_analytic`."""
    session, members, solution = solved
    if mixture:
        return SurfacePoint(mixture.energy, mixture.moments.dipole)
    if is_analytic:
        gradient, charge_gradient, moment = analytic.gradient(solved)
        return SurfacePoint(solution.energy, moment, gradient, charge_gradient)
    orbitals = session.coefficients(members, solution)
    density = density_matrix(orbitals, session.space(members).occupations)
    return SurfacePoint(solution.energy, dipole(session.system, density))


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
    """The anchor's state at displaced geometries, each solved once."""

    def __init__(
        self, anchor: Anchor, is_analytic: bool, progress: tqdm, known: dict[bytes, SurfacePoint]
    ) -> None:
        self._anchor = anchor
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
        """Follow the anchor's state to `geometry`, and print its energy there."""
        moved = self._anchor.system.displaced(geometry, EXACT)
        moved.options = ScfOptions.read()  # which are tighter than a large molecule's at the centre
        with (
            printing.silenced(),
            follow(self._anchor, moved, is_small_displacement=True) as (solved, mixture),
        ):
            point = surface_point(solved, mixture, self._is_analytic)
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


def _differences(
    anchor: Anchor,
    centre: SurfacePoint,
    source: _Displacements | _Rehearsal,
    *,
    with_hessian: bool,
    of_gradients: bool,
) -> Derivatives:
    """Take the differences of the values that `source` gives at displaced geometries.

    The Hessian comes from analytic gradients if `of_gradients`, and else from energies.
    """
    system = anchor.system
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
    dipole_gradient = differences.jacobian(source.dipole, centre.dipole, anchor.charge)
    return Derivatives(
        gradient=gradient, hessian=(hessian + hessian.T) / 2, dipole_gradient=dipole_gradient
    )


def derivatives(
    anchor: Anchor,
    centre: SurfacePoint,
    with_hessian: bool,
    seconds_each: float,
    known: dict[bytes, SurfacePoint] | None = None,
) -> Derivatives:
    """Take by finite differences what `centre` lacks. The anchor's options must be in force.

    `seconds_each` is about how long one displacement will take. `known` holds displaced points by
    their geometry's bytes, and gets each new one.
    """
    if centre.gradient is not None and not with_hessian:
        return Derivatives(centre.gradient)
    if with_hessian and anchor.is_degenerate:
        raise UnsupportedError(
            "A degenerate coupled state has no Hessian: a displacement splits it into two "
            "surfaces. Name one promotion instead."
        )
    # Partners that a displacement splits are turned back, which the analytic gradient omits.
    has_partners = len(set(anchor.trace.sets)) < len(anchor.trace.sets)
    of_gradients = centre.gradient is not None and not has_partners
    take = partial(
        _differences, anchor, centre, with_hessian=with_hessian, of_gradients=of_gradients
    )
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
        return take(_Displacements(anchor, of_gradients, progress, {} if known is None else known))

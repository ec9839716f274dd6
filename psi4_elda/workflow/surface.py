"""A state as the nuclei move. Psi4's driver, QCEngine, ASE, scans and emission all walk on this."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psi4_elda.engine import options
from psi4_elda.errors import ConvergenceError, InputError
from psi4_elda.nuclear import analytic, derivatives
from psi4_elda.nuclear.derivatives import Derivatives, SurfacePoint
from psi4_elda.nuclear.restart import Restart, restarted
from psi4_elda.point_groups.idealise import EXACT
from psi4_elda.results.result import Result
from psi4_elda.session.printing import note
from psi4_elda.workflow import values
from psi4_elda.workflow.calculation import Calculation, calculate, prepared
from psi4_elda.workflow.forecast import later_step_work
from psi4_elda.workflow.request import SEARCHES, Request

_LARGE_MOLECULE = 13  # atoms
# D_CONVERGENCE and E_CONVERGENCE of an optimisation's step, for each hartree/bohr of the largest
# force at the step before. The forces are then good to about 2% of that.
_THRESHOLD_PER_FORCE = 1e-3
_STEP_THRESHOLDS = (1e-6, 3e-5)  # from Psi4's default up to where a state is still surely found


@dataclass(frozen=True, kw_only=True)
class SurfaceStep:
    """The state at one geometry. Nothing here holds the engine, whose memory is free again."""

    restart: Restart
    point: SurfacePoint
    obstacle: str | None  # why it has no analytic gradient
    label: str  # of its largest promotion
    seconds: float


def check_one_state(request: Request, has_state: bool) -> None:
    """Refuse a request for more than one state. `has_state` is whether state= was given."""
    has_other_states = len(request.states) > int(has_state)
    if request.searches or request.compare or request.checkpoint or has_other_states:
        raise InputError(
            "A derivative is of one state: give state= or ensemble=, and none of states, "
            "singlets, triplets, doubles, compare and checkpoint."
        )


def _tight_options() -> dict[str, float]:
    """Tighter defaults, as Psi4's SCF has for derivatives. The user's own values stand."""
    defaults = {"E_CONVERGENCE": 1e-9, "D_CONVERGENCE": 1e-8}
    return {key: value for key, value in defaults.items() if not options.changed(key)}


def _gradient_options(atoms: int, last_force: float | None) -> dict[str, float]:
    """Return the defaults for the state whose gradient is taken. The user's own values stand.

    Tight thresholds would double a large molecule's time, and gain it less than 1e-5 hartree/bohr.
    In an optimisation it needs no more than a precision in proportion to the `last_force`.
    """
    if atoms < _LARGE_MOLECULE:
        return _tight_options()
    if last_force is None:
        return {}
    threshold = float(np.clip(_THRESHOLD_PER_FORCE * last_force, *_STEP_THRESHOLDS))
    return dict.fromkeys(_tight_options(), threshold)


class Surface:
    """Reads a request's names at the first geometry, and follows those states from then on.

    A derivative is of the first state if there `has_state`, and else of the ensemble or the ground
    state. If it `is_optimised`, each step is only as precise as the last one's forces need.
    """

    def __init__(self, request: Request, has_state: bool = True, is_optimised: bool = True) -> None:
        self.request = request
        self._has_state = has_state
        self._is_optimised = is_optimised
        self._restart: Restart | None = None
        self._last_force: float | None = None

    def continue_from(self, earlier: Result | None, force: float | None = None) -> None:
        """Follow the states of an `earlier` result. With None, the ground state is found anew.

        `force` is the largest one there, if that was a step of an optimisation.
        """
        names = [state.requested or state.label for state in earlier.states] if earlier else []
        no_search: dict[str, Any] = dict.fromkeys(SEARCHES, 0)
        self.request = replace(
            self.request,
            states=values.states(names),
            follow=earlier,
            core=None,
            coupled=None,
            **no_search,
        )
        self._restart = None
        self._last_force = force

    @contextmanager
    def states_at(self, molecule: Any, is_differentiated: bool = False) -> Iterator[Calculation]:
        """Solve the states at a geometry. The calculation's engine lives only in the block."""
        request = self.request.for_one_state() if is_differentiated else self.request
        if self._restart is None:
            with calculate(molecule, request, is_differentiated) as calculation:
                yield calculation
            return
        work = later_step_work(request, self._restart.theory)
        with (
            prepared(molecule, request, tolerance=EXACT) as (system, _),
            restarted(self._restart, system, expected_work=work) as followed,
        ):
            yield Calculation.of_followed(request, followed)

    @contextmanager
    def _thresholds(self, atoms: int | None) -> Iterator[None]:
        """Put the defaults for a gradient of so many atoms in force, or with None the tightest."""
        with options.overridden(self.request.options):
            derivatives.stencil()  # so that a bad POINTS or DISP_SIZE costs no solve
            last_force = self._last_force if self._is_optimised else None
            defaults = _tight_options() if atoms is None else _gradient_options(atoms, last_force)
            with options.overridden(defaults):
                yield

    def name_at(self, molecule: Any, atoms: int) -> None:
        """Find the state that the next step continues, which may be in another frame or group."""
        with self._thresholds(atoms), self.states_at(molecule, True) as calculation:
            solved, mixture = calculation.target(self._has_state)
            self._restart = Restart.of(solved, mixture, z_vectors={})

    def step(
        self,
        molecule: Any,
        atoms: int,
        observe: Callable[[Calculation], object],
        with_hessian: bool = False,
    ) -> SurfaceStep:
        """Solve the state, with its analytic gradient if it has one. If that fails, stay put.

        `observe` is given the calculation before the gradient is taken.
        """
        started = time.monotonic()
        with (
            self._thresholds(None if with_hessian else atoms),
            self.states_at(molecule, is_differentiated=True) as calculation,
        ):
            _check_stationary(calculation)
            observe(calculation)
            solved, mixture = calculation.target(self._has_state)
            if obstacle := analytic.obstacle(solved):
                note(f"The gradient is by finite differences, since {obstacle}.")
            else:
                note("The gradient is analytic.")
            point, z_vectors = derivatives.surface_point(solved, is_analytic=not obstacle)
            self._restart = Restart.of(solved, mixture, z_vectors)
            leading = mixture.leading if mixture else next(iter(solved.members))
        return SurfaceStep(
            restart=self._restart,
            point=point,
            obstacle=obstacle,
            label=leading.label(solved.session.orbitals),
            seconds=time.monotonic() - started,
        )

    def derivatives(
        self,
        step: SurfaceStep,
        with_hessian: bool = False,
        known: dict[bytes, SurfacePoint] | None = None,
    ) -> Derivatives:
        """Return a step's derivatives, by finite differences where they are not analytic.

        `known` holds displaced points by their geometry's bytes, and gets each new one.
        """
        with self._thresholds(atoms=None):
            found = derivatives.differences(
                step.restart, step.point, with_hessian, step.seconds, known
            )
        self._last_force = float(np.abs(found.gradient).max())
        return found


def _check_stationary(calculation: Calculation) -> None:
    """Refuse the derivative of a state that has only its held energy."""
    for row in calculation.states:
        if row.mixture and row.mixture.neighbour:
            name = row.requested.text if row.requested else "The state"
            raise ConvergenceError(
                f"{name} has no stationary point at this geometry, and so no gradient: it runs "
                f"into {row.mixture.neighbour}. energy() gives its value held to its root."
            )

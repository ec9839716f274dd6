"""The energy surface around a solved state."""

from __future__ import annotations

from contextlib import closing

from psi4_elda.arrays import Array
from psi4_elda.engine import options, runtime
from psi4_elda.engine.idealise import EXACT
from psi4_elda.engine.molecule import displaced
from psi4_elda.engine.system import System
from psi4_elda.errors import InputError
from psi4_elda.nuclear.finite_differences import FiniteDifferences
from psi4_elda.nuclear.following import Anchor, follow
from psi4_elda.solving import printing

# Over one small displacement an orbital hardly changes, unless the state has been lost.
_LEAST_WEIGHT = 0.9


def derivative_options() -> dict[str, float]:
    """Tighter defaults, as Psi4's SCF has for derivatives. The user's own values stand."""
    defaults = {"E_CONVERGENCE": 1e-9, "D_CONVERGENCE": 1e-8}
    return {key: value for key, value in defaults.items() if not options.changed(key)}


def stencil() -> tuple[float, int]:
    step, points = options.value("DISP_SIZE", "FINDIF"), options.value("POINTS", "FINDIF")
    if points not in (3, 5) or not step > 0:
        raise InputError(f"POINTS must be 3 or 5 and DISP_SIZE positive, not {points} and {step}.")
    return step, points


def derivatives(anchor: Anchor, with_hessian: bool) -> tuple[Array, Array | None]:
    """The gradient (atoms, 3) and the Hessian. The anchor's options must be in force."""
    system = anchor.system

    def energy(geometry: Array) -> float:
        moved = System(displaced(system.molecule, geometry), system.options, EXACT)
        with printing.silenced(), follow(anchor, moved, _LEAST_WEIGHT) as solved:
            solution = solved[2]
        group = moved.irreps.group
        runtime.print_out(f"   @eLDA displacement in {group:<4}{solution.energy:20.10f}")
        progress.update()
        return solution.energy

    runtime.print_out("\n  ==> Finite differences <==\n")
    with closing(runtime.progress_bar(" displacements")) as progress:
        differences = FiniteDifferences(
            energy, system.geometry, anchor.energy, system.irreps.operations, *stencil()
        )
        return differences.gradient(), differences.hessian() if with_hessian else None

"""What can be refused once the basis is known, before the first costly integral."""

from __future__ import annotations

from psi4_elda.arrays import Indices
from psi4_elda.engine.cube import cube_grid
from psi4_elda.engine.system import System
from psi4_elda.errors import InputError, StateError
from psi4_elda.ground.lowest import check_filling
from psi4_elda.states.resolve import Resolver
from psi4_elda.workflow.request import Request


def make_resolver(system: System, irreps: Indices) -> Resolver:
    return Resolver(system.closed_count, system.open_count, irreps, system.irreps.labels)


def check_request(system: System, request: Request) -> None:
    check_filling(system)
    resolver = make_resolver(system, system.orthonormal_irreps)
    for label in (*request.states, *(label for label, _ in request.ensemble)):
        resolver.check(label)
    if request.searches and system.open_count:
        raise InputError(
            "singlets=, triplets= and doubles= need a closed-shell molecule. For an open shell, "
            "name the states, such as 'singlet' or 'doublet homo -> lumo'."
        )
    empty = len(system.orthonormal_irreps) - system.closed_count
    singles, doubles = system.closed_count * empty, system.closed_count * empty * (empty + 1) // 2
    for key, most in (("singlets", singles), ("triplets", singles), ("doubles", doubles)):
        if getattr(request, key) > most:
            raise StateError(f"{key}={getattr(request, key)}, but this basis has only {most}.")
    if "cube" in request.files:
        cube_grid(system)
    if "molden" in request.files and system.basis.max_am() > 4:
        raise InputError("The Molden format has no functions beyond g. Leave it out of files=.")

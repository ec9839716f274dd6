"""What can be refused once the basis is known, before the first costly integral."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from psi4_elda.arrays import Indices
from psi4_elda.engine import System, cube_grid
from psi4_elda.errors import InputError, StateError, unknown_choice
from psi4_elda.ground.equivalent_atoms import with_atoms
from psi4_elda.ground.local_holes import find_atom
from psi4_elda.ground.lowest import check_filling
from psi4_elda.properties.cautions import open_shell_limit
from psi4_elda.results.records import State, Trace
from psi4_elda.results.result import Result
from psi4_elda.states.labels import StateLabel, spin_name
from psi4_elda.states.resolve import Named, Resolver
from psi4_elda.workflow.request import SEARCHES, Request

_MOLDEN_HIGHEST_MOMENTUM = 4  # g functions


def make_resolver(system: System, irreps: Indices, **known: Any) -> Resolver:
    """Build the Resolver that turns state labels into promotions.

    `irreps` holds each orbital's irrep. `known` are the Resolver's fields that need a solved
    ground state: `ground_term` and `core`.
    """
    terms = list(system.symmetry.group.projectors)
    return Resolver(
        system.closed_count, system.open_count, irreps, system.irreps.labels, terms, **known
    )


def _possible_searches(system: System, resolver: Resolver) -> list[str]:
    """The keywords of the searches that suit this molecule. Doubles need a closed shell."""
    return [
        keyword
        for keyword, (multiplicity, moved) in SEARCHES.items()
        if multiplicity in resolver.searchable_spins() and (moved == 1 or not system.open_count)
    ]


def _impossible_search(keyword: str, system: System, possible: list[str]) -> InputError:
    """Return the error for a search that does not suit this spin, naming the `possible` ones."""
    multiplicity, _ = SEARCHES[keyword]
    needs = "a closed-shell molecule" if multiplicity == 1 else "a molecule of another spin"
    takes = ", ".join(f"{other}=" for other in possible) or "only states="
    if system.open_count == 2:
        takes += ", and the state 'singlet'"
    spin = spin_name(system.open_count + 1)
    return InputError(f"{keyword}= needs {needs}. A {spin} takes {takes}.")


def _check_searches(system: System, request: Request, resolver: Resolver) -> None:
    """Refuse a search of the wrong spin, or for more states than there are promotions."""
    closed = 1 if request.core else system.closed_count  # the orbitals that may take the hole
    unpaired = system.open_count
    empty = len(system.orthonormal_irreps) - system.closed_count - unpaired
    for keyword, count in request.searches.items():
        possible = _possible_searches(system, resolver)
        if keyword not in possible:
            raise _impossible_search(keyword, system, possible)
        multiplicity, moved = SEARCHES[keyword]
        is_ground_spin = unpaired > 0 and multiplicity == unpaired + 1
        if moved == 2:
            # Both electrons leave one orbital, or both enter one: ii -> aa, ii -> ab and ij -> aa.
            most = closed * empty * (closed + empty) // 2
        elif is_ground_spin:
            # Into an open orbital, or out of one.
            most = unpaired * (closed if request.core else closed + empty)
        else:
            most = closed * empty
        if count > most and is_ground_spin:
            limit = open_shell_limit(multiplicity)
            raise StateError(f"{keyword}={count}, but the search reaches only {most} here. {limit}")
        if count > most:
            raise StateError(f"{keyword}={count}, but this basis has only {most}.")


def _plain(name: str) -> str:
    """A state's name in lower case and with single spaces."""
    return " ".join(name.lower().split())


def _states_named(earlier: Result, labels: Sequence[StateLabel]) -> list[State]:
    """For each label, the earlier state that was asked for by that name or carries it."""
    names = [state.requested or state.label for state in earlier.states]
    if [label.text for label in labels] == names:
        return list(earlier.states)  # by position, since two states may share a name
    # Of states with one label the first counts, and a name that was asked for comes before all.
    known = {state.label: state for state in (earlier.ground, *reversed(earlier.states))}
    known |= {state.requested: state for state in earlier.states if state.requested}
    by_plain_name = {_plain(name): state for name, state in known.items()}
    for label in labels:
        if _plain(label.text) not in by_plain_name:
            raise StateError(unknown_choice("state to follow", label.text, known))
    return [by_plain_name[_plain(label.text)] for label in labels]


def traces_of(earlier: Result, labels: Sequence[StateLabel]) -> list[Trace | None]:
    """Return, for each label, the trace of the earlier state of that name.

    A trace is the stored orbitals and promotions by which a state is recognised at another
    geometry. The ground state needs none, and gets None.
    """
    states = _states_named(earlier, labels)
    for state in states:
        if state.trace is None and state.kind != "ground":
            cause = "was stored by release 0.1" if state.converged else "failed"
            raise StateError(f"'{state.label}' cannot be followed: it {cause}. Compute it again.")
    return [_trace_of(state, earlier) for state in states]


def _trace_of(state: State, earlier: Result) -> Trace | None:
    """Return a state's trace. Before revision 3, a named single could have a promotion's."""
    trace = state.trace
    is_solved = state.weights and state.kind == "single" and earlier.molecule.multiplicity == 1
    if trace and is_solved and trace.site is None and trace.amplitudes is None:
        return replace(trace, amplitudes=(1.0,))
    return trace


def _check_follow(system: System, earlier: Result, labels: Sequence[StateLabel]) -> None:
    """Refuse an earlier result of another molecule, or one that lacks these states."""
    is_same_molecule = (
        earlier.molecule.symbols == tuple(system.symbols)
        and earlier.molecule.charge == system.charge
        and earlier.molecule.multiplicity == system.open_count + 1
        and earlier.basis_functions == system.size
    )
    if not is_same_molecule:
        raise InputError(
            "follow= needs the same atoms in the same order, charge, multiplicity and basis."
        )
    # Called for its errors alone.
    traces_of(earlier, labels)


def _check_labels(system: System, request: Request, resolver: Resolver) -> None:
    """Refuse a label that means nothing in this molecule, or does not suit the request."""
    members = [label for label, _ in request.ensemble]
    for label in (*request.states, *members):
        resolver.check(label)
        is_coupled = label.name and isinstance(resolver.resolve(label), Named)
        if label in members and label.is_ionisation:
            raise StateError(
                f"State {label.text!r} cannot be in an ensemble, whose members have one charge."
            )
        if label in members and (is_coupled or label.site):
            raise StateError(f"State {label.text!r} cannot be in an ensemble. Name its promotion.")
        if request.pairs and label.name and not is_coupled and len(request.states) == 1:
            raise StateError(f"State {label.text!r} is one promotion, and takes no pairs=.")
        if is_coupled and request.coupled is False:
            raise StateError(
                f"State {label.text!r} names a coupled state. Leave out coupled=False."
            )
        for line in with_atoms(system, None, label):
            if line.site:
                find_atom(system, line.site, line.text)


def check_request(system: System, request: Request) -> None:
    """Raise the error of a request that cannot succeed for this molecule and basis."""
    check_filling(system)
    resolver = make_resolver(system, system.orthonormal_irreps)
    if request.follow:
        _check_follow(system, request.follow, request.states)
    else:
        _check_labels(system, request, resolver)
    if request.pairs and system.open_count:
        raise InputError("pairs= is for solved states, which need a closed-shell molecule.")
    if request.core:
        find_atom(system, request.core, "core")
    _check_searches(system, request, resolver)
    if system.options.relativistic:
        _ = system.core_hamiltonian  # refuses a basis that X2C cannot use
    if "cube" in request.files:
        cube_grid(system)  # refuses a bad or too fine grid
    if "molden" in request.files and system.basis.max_am() > _MOLDEN_HIGHEST_MOMENTUM:
        raise InputError("The Molden format has no functions beyond g. Leave it out of files=.")

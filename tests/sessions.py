"""A live session, for tests that reach below `run`."""

from contextlib import contextmanager

from psi4_elda.states.labels import parse_state
from psi4_elda.states.resolve import Resolver
from psi4_elda.workflow.calculation import calculate
from psi4_elda.workflow.request import Request


@contextmanager
def open_session(molecule, basis, **keywords):
    with calculate(molecule, Request.from_keywords({"basis": basis} | keywords)) as calculation:
        yield calculation.session


def configuration(session, label):
    system = session.system
    counts = system.closed_count, system.open_count
    resolver = Resolver(*counts, session.orbitals.irreps, system.irreps.labels)
    return resolver.resolve(parse_state(label))

"""Every kind of energy term against finite differences, in the orbitals and in the nuclei."""

import importlib
import inspect

import numpy as np
import pytest
from molecules import AMMONIA, ROOT, SMALL_GRID, distorted
from sessions import configuration, open_session

from psi4_elda.energy.term import GeometryTerm, Term
from psi4_elda.engine import forces, start_engine
from psi4_elda.session.reference import Reference
from psi4_elda.states.natural_pairs import Columns

# Between them, these must hold every kind of term.
SURROUNDINGS = {"solvent": "water", "charges": [[0.5, 3, 2, 4]], "field": [0.01, 0, 0.02]}
MODELS = (
    {"xc": "cofe", "solvation": "absorption"} | SURROUNDINGS,
    {"xc": "b3lyp-d2"},
    {"xc": "gx24", "solvent": "toluene", "solvation": "equilibrium"},
)
STEP = 1e-4  # in the AO coefficients, and in bohr
LEAST_SLOPE = 1e-6  # a check of a smaller slope would be 0 = 0


def concrete_subclasses(base):
    found = set()
    for subclass in base.__subclasses__():
        found |= concrete_subclasses(subclass)
        if not inspect.isabstract(subclass):
            found.add(subclass)
    return found


def all_kinds_of_term():
    """Wherever in the package they are, and whether or not anything imports them."""
    for path in (ROOT / "psi4_elda").rglob("*.py"):
        if "Term" in path.read_text():
            importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    return concrete_subclasses(Term)


def evaluate(term, engine, orbitals):
    no_symmetry = np.zeros(orbitals.shape[1], dtype=int)
    answers = engine.integrals.answer(term.requests(), orbitals, no_symmetry, engine.system.irreps)
    return term.evaluate(orbitals, answers)


def all_terms(reference, form, size):
    """Those of a promotion, and those between two pairs, whose columns are the first orbitals."""
    irreps = np.zeros(size, dtype=int)
    return reference.terms(form, irreps) + reference.pair_terms(Columns.of(5, rank=2), 1, irreps)


def energies_at(geometry, session, model, orbitals):
    """Each term's energy with the nuclei moved, and the AO coefficients as they were."""
    theory = session.theory
    system = session.system.displaced(geometry, session.system.tolerance)
    with start_engine(system, theory.omega, theory.has_slopes) as engine:
        reference = Reference(engine, theory, session.origin)
        if system.surroundings.freezes_solvent:
            reference = reference.frozen_at(session.reference.polarisation.frozen_at)
        terms = all_terms(reference, model.form, len(model.irreps))
        return np.array([evaluate(term, engine, orbitals)[0] for term in terms])


def check_in_the_orbitals(term, engine, orbitals, direction):
    up, _ = evaluate(term, engine, orbitals + STEP * direction)
    down, _ = evaluate(term, engine, orbitals - STEP * direction)
    _, derivative = evaluate(term, engine, orbitals)
    slope = np.vdot(derivative, direction)
    assert slope == pytest.approx((up - down) / (2 * STEP), rel=1e-5), type(term)
    assert isinstance(term, GeometryTerm) or abs(slope) > LEAST_SLOPE, type(term)


def check_in_the_nuclei(term, session, orbitals, direction, expected):
    collector = forces.Collector(session.engine, session.theory.omega)
    for piece in term.nuclear_gradient(orbitals):
        collector.add(1.0, piece)
    slope = np.vdot(collector.gradient(), direction)
    assert slope == pytest.approx(expected, rel=1e-5), type(term)
    assert abs(slope) > LEAST_SLOPE, type(term)


def test_every_kind_of_term_has_both_gradients_right():
    rng = np.random.default_rng(5)
    checked = set()
    for keywords in MODELS:
        with open_session(distorted(AMMONIA), "6-31g*", options=SMALL_GRID, **keywords) as session:
            model = session.model({configuration(session, "singlet homo -> lumo"): 1})
            # Neither stationary nor orthonormal, so that no error can cancel.
            orbitals = model.reference + 0.02 * rng.normal(size=model.reference.shape)
            turn = rng.normal(size=orbitals.shape)
            turn /= np.linalg.norm(turn)
            geometry = session.system.geometry
            move = rng.normal(size=geometry.shape)
            move /= np.linalg.norm(move)
            up = energies_at(geometry + STEP * move, session, model, orbitals)
            down = energies_at(geometry - STEP * move, session, model, orbitals)
            terms = all_terms(session.reference, model.form, len(model.irreps))
            for term, energy, change in zip(terms, up, up - down, strict=True):
                if energy == 0:  # the K term of a form that has none
                    continue
                check_in_the_orbitals(term, session.engine, orbitals, turn)
                check_in_the_nuclei(term, session, orbitals, move, change / (2 * STEP))
                checked.add(type(term))
    assert checked == all_kinds_of_term()

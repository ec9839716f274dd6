import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from molecules import OXYGEN, SMALL_GRID, WATER
from psi4 import core
from sessions import configuration, open_session

from psi4_elda import StateError
from psi4_elda.session.session import Solved
from psi4_elda.states.configuration import Configuration
from psi4_elda.states.labels import parse_state, promotion_text, spin_name
from psi4_elda.states.orbitals import frontier_name
from psi4_elda.states.resolve import Resolver

RESOLVER = Resolver(5, 0, np.array([0, 0, 3, 0, 2, 0, 3, 3, 2, 0]), ["A1", "A2", "B1", "B2"])


@pytest.mark.parametrize(
    ("molecule", "label", "terms"),
    [
        (WATER, "ground", {}),
        (WATER, "triplet homo -> lumo", {}),
        (WATER, "singlet homo -> lumo", {(4, 5): 2}),
        (WATER, "singlet homo^2 -> lumo^2", {(4, 5): 2}),
        (WATER, "triplet homo^2 -> lumo, lumo+1", {(4, 5): 1, (4, 6): 1}),
        (WATER, "singlet homo^2 -> lumo, lumo+1", {(4, 5): 1, (4, 6): 1, (5, 6): 2}),
        (OXYGEN, "singlet", {(7, 8): 2}),
        ("Li", "doublet homo -> lumo", {(1, 2): 1}),
        ("Li", "quartet homo-1 -> lumo", {}),
        ("O\nH 1 0.97", "doublet homo-1 -> homo", {}),
    ],
)
def test_k_term_against_four_index_integrals(molecule, label, terms):
    with open_session(molecule, "6-31g", options=SMALL_GRID | {"scf_type": "pk"}) as session:
        members = {configuration(session, label): 1.0}
        solution = session.solve_members(members)
        orbitals = Solved(session, members, solution).coefficients.T
        integrals = np.array(core.MintsHelper(session.system.basis).ao_eri())
    expected = sum(
        c * integrals @ orbitals[p] @ orbitals[q] @ orbitals[p] @ orbitals[q]
        for (p, q), c in terms.items()
    )
    assert solution.parts["k"] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        "singlet 1b1 -> 4a1",
        "SINGLET  HOMO->LUMO",
        "singlet homo - 0 → lumo + 0",
        "singlet_homo_to_lumo",
        "singlet lumo-1 -> homo+1",
        " singlet\t1B1 -> lumo\n",
    ],
)
def test_spellings(text):
    assert RESOLVER.resolve(parse_state(text)) == Configuration(1, (4,), (5,))


@given(
    hole=st.integers(0, 4),
    particles=st.lists(st.integers(5, 9), min_size=1, max_size=2).map(sorted),
    triplet=st.booleans(),
)
def test_a_printed_label_reads_back(hole, particles, triplet):
    multiplicity = 3 if triplet and len(set(particles)) == len(particles) else 1
    expected = Configuration(multiplicity, (hole,) * len(particles), tuple(particles))
    promotion = promotion_text(expected.holes, expected.particles, lambda k: frontier_name(k, 5))
    assert RESOLVER.resolve(parse_state(f"{spin_name(multiplicity)} {promotion}")) == expected


WORDS = [
    "singlet",
    "triplet",
    " ",
    "homo",
    "lumo",
    "->",
    "^2",
    ",",
    "-1",
    "+9",
    "1b1",
    "0a1",
    "b",
    "'",
]


@given(st.lists(st.sampled_from(WORDS), max_size=8).map("".join) | st.text(max_size=20))
def test_any_text_is_a_valid_state_or_a_state_error(text):
    for label in (text, "singlet " + text):
        try:
            state = RESOLVER.resolve(parse_state(label))
        except StateError as error:
            assert any(advice in str(error) for advice in ("alid", "must move", "Write"))
        else:
            assert state.multiplicity in (1, 3)

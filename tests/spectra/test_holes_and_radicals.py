import numpy as np
import pytest
from molecules import (
    C1,
    COPPER_DICHLORIDE,
    MEDIUM_GRID,
    OXYGEN,
    SMALL_GRID,
    geometry,
    in_ev,
    turned,
)
from peers import pyscf_scf
from pyscf import dft
from sessions import open_session

from psi4_elda import StateError, run

CARBON_DIOXIDE = "C 0 0 0\nO 0 0 1.16\nO 0 0 -1.16"
HYDROXYL = "O 0 0 0\nH 0 0 0.97"


@pytest.mark.parametrize(
    ("molecule", "label", "expected"),
    [
        (CARBON_DIOXIDE, "singlet O 1s -> lumo", 533.57),
        (turned(CARBON_DIOXIDE, decimals=6), "singlet O3 1s -> lumo+1", 533.57),
        ("N 0 0 0\nN 0 0 1.098" + C1, "singlet N 1s -> lumo", 399.64),
    ],
)
def test_a_local_core_hole(molecule, label, expected):
    assert in_ev(run(molecule, "cc-pvdz", label).states) == pytest.approx([expected], abs=0.01)


def test_a_delocalised_core_hole_keeps_its_value_and_names_the_local_label():
    (state,) = run("N 0 0 0\nN 0 0 1.098", "cc-pvdz", "singlet homo-6 -> lumo").states
    assert in_ev([state]) == pytest.approx([389.87], abs=0.1)
    assert any("1s -> lumo" in text for text in state.warnings)


def test_a_k_edge():
    result = run(geometry("formaldehyde"), "6-31g", singlets=3, core="C 1s", options=SMALL_GRID)
    named = run(geometry("formaldehyde"), "6-31g", "singlet C 1s -> lumo", options=SMALL_GRID)
    assert result.states[0].energy == pytest.approx(named.states[0].energy, abs=1e-7)
    assert 280 < min(in_ev(result.coupled)) < max(in_ev(result.coupled)) < 300
    assert result.coupled[0].term == "B1" and result.coupled[0].oscillator_strength > 0.02


@pytest.mark.parametrize(
    "label", ["singlet N 1s -> lumo", "singlet O1 1s -> lumo", "singlet C7 1s -> lumo"]
)
def test_a_core_that_is_not_there(label):
    with pytest.raises(StateError, match=r"(?i)atom"):
        run(CARBON_DIOXIDE, "sto-3g", label)


def test_an_excitation_spread_over_two_molecules_is_warned_of():
    one = geometry("formaldehyde")
    rows = (line.split() for line in one.splitlines())
    two = one + "".join(f"\n{s} {float(x) + 10} {y} {z}" for s, x, y, z in rows)
    alone, spread = (
        run(molecule, "6-31g", "singlet homo -> lumo", options=SMALL_GRID).states[0]
        for molecule in (one, two)
    )
    assert not alone.warnings
    assert any("separate" in text for text in spread.warnings)


def test_a_radicals_spectrum_has_terms_and_says_what_it_leaves_out():
    result = run(turned(HYDROXYL), "6-31g", "D1", doublets=2, quartets=1, options=SMALL_GRID)
    assert result.ground.term == "Π" and result.states[0].term == "Σ+"
    assert sorted(s.multiplicity for s in result.coupled) == [2, 2, 4]
    assert any("leaves out" in text for text in result.warnings)
    named = run(HYDROXYL, "6-31g", "²Σ+", options=SMALL_GRID).states[0]
    assert named.excitation_energy == pytest.approx(result.states[0].excitation_energy, abs=1e-3)


@pytest.mark.parametrize("symmetry", ["", C1])
def test_close_terms_of_a_radical_are_not_taken_for_partners(symmetry):
    """The values are those of PySCF's ROKS."""
    molecule = COPPER_DICHLORIDE + symmetry
    result = run(molecule, "6-31g", doublets=3, xc="pbe0", options=MEDIUM_GRID)
    assert [state.term for state in result.coupled] == ["Σg+", "Δg", "Δg"]
    assert in_ev(result.coupled) == pytest.approx([0.271, 0.696, 0.696], abs=0.005)
    assert [len(state.degenerate_partners) for state in result.states] == [0, 1, 1]


@pytest.mark.parametrize("molecule", ["B", "Al", "F", "Sc", HYDROXYL, "C 0 0 0\nF 0 0 1.27"])
def test_each_set_of_an_open_shells_partners_is_one_irrep(molecule):
    with open_session(molecule, "def2-svp", options=SMALL_GRID) as session:
        group = session.system.symmetry.group
        for number in set(session.orbitals.degenerate_sets):
            characters = np.trace(session.terms.representation(number), axis1=1, axis2=2)
            assert group.weights @ characters**2 == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("keywords", [{"doublets": 2, "core": "O 1s"}, {"states": "D30"}])
def test_a_limit_of_the_search_is_not_blamed_on_the_basis(keywords):
    with pytest.raises(StateError, match=r"reach.*leaves out those from a full orbital"):
        run(HYDROXYL, "sto-3g", options=SMALL_GRID, **keywords)


def test_a_quartet_against_pyscf():
    result = run("B", "6-31g", quartets=1, xc="pbe0", options={"scf_type": "pk"})
    peer = pyscf_scf(result, dft.ROKS, spin=3, functional="pbe0")
    assert result.states[0].energy == pytest.approx(peer.e_tot, abs=1e-5)


def test_triplets_of_a_triplet():
    result = run(OXYGEN, "6-31g", triplets=2, options=SMALL_GRID)
    assert result.converged and len(result.states) == 2
    assert all(s.multiplicity == 3 and s.excitation_energy > 0.1 for s in result.states)

"""A donor and a distant acceptor: the singlet is its triplet, and dark, or it is warned of."""

import pytest
from molecules import MEDIUM_GRID, SMALL_GRID, ammonia_and_fluorine, geometry, in_ev

from psi4_elda import run

PAIR = ["triplet homo -> lumo", "singlet homo -> lumo"]
UNSEPARATED = "Charge transfer is not separated"


def says(record, words):
    return any(words in warning for warning in record.warnings)


@pytest.mark.parametrize("distance", [4, 6])
def test_a_hybrids_singlet_does_not_keep_ldas_mixture(distance):
    molecule = ammonia_and_fluorine(distance)
    triplet, singlet = run(molecule, "6-31g", PAIR, xc="cam-b3lyp", options=MEDIUM_GRID).states
    assert in_ev([singlet]) == pytest.approx(in_ev([triplet]), abs=0.005)
    # At 4 Å it borrows a little from the σ -> σ* of F2.
    assert singlet.oscillator_strength < (0.05 if distance == 4 else 1e-3)
    assert not says(singlet, UNSEPARATED)


@pytest.mark.parametrize("distance", [4, pytest.param(6, marks=pytest.mark.slow)])
def test_eldas_singlet_keeps_the_mixture_and_says_so(distance):
    result = run(ammonia_and_fluorine(distance), "6-31g", PAIR, coupled=True, options=SMALL_GRID)
    for triplet, singlet in (result.states, result.coupled):
        assert says(singlet, UNSEPARATED) and not says(triplet, UNSEPARATED)
    # Held as a minimum, the triplet would slide 3 eV down into a local excitation.
    assert in_ev(result.coupled[:1]) == pytest.approx(in_ev(result.states[:1]), abs=0.005)


def test_a_held_state_that_shares_its_charge_with_a_local_one_says_so():
    result = run(ammonia_and_fluorine(3), "6-31g", PAIR[0], coupled=True, options=SMALL_GRID)
    assert says(result.coupled[0], "of its root, so it is a strong mixture")


def test_a_long_ionic_bond():
    labels = ["singlet homo-2 -> lumo", "triplet homo-2 -> lumo"]
    result = run(
        "Li 0 0 0\nF 0 0 8", "6-31g", labels, singlets=3, xc="cam-b3lyp", options=MEDIUM_GRID
    )
    singlet, triplet = result.states[:2]
    assert says(singlet, UNSEPARATED) and says(singlet, "is impossible")
    assert in_ev([triplet]) == pytest.approx([-1.13], abs=0.01)
    assert says(triplet, "1.13 eV below the ground state")
    assert says(result.coupled[0], "below the ground state")
    assert says(result, "the search may have left it out")
    assert says(result, "'triplet homo-2 -> lumo'")


@pytest.mark.parametrize("name", ["formaldehyde", "glyoxal", "nitrobenzene"])
def test_an_ordinary_molecule_gets_none_of_these_warnings(name):
    result = run(geometry(name), "sto-3g", singlets=4, coupled=False, options=SMALL_GRID)
    for record in (result, *result.states):
        assert not any(says(record, words) for words in (UNSEPARATED, "impossible", "below the"))

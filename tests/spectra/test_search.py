from itertools import combinations, combinations_with_replacement, product

import pytest
from molecules import AMMONIA, C1, CARBON_MONOXIDE, EV, SMALL_GRID, WATER, geometry

from psi4_elda import run

ETHYLENE = (
    "C 0 0 0.667\nC 0 0 -0.667\nH 0 0.923 1.23\nH 0 -0.923 1.23\nH 0 0.923 -1.23\nH 0 -0.923 -1.23"
)


def labels(result):
    return [state.label for state in result.states]


def test_no_state_is_skipped():
    """Against solving every promotion among water's valence and lowest empty orbitals."""
    holes, particles = [f"homo-{k}" for k in range(4)], [f"lumo+{k}" for k in range(3)]
    pairs = [", ".join(pair) for pair in combinations_with_replacement(particles, 2)]
    everything = {
        "singlets": [f"singlet {i} -> {a}" for i, a in product(holes, particles)],
        "triplets": [f"triplet {i} -> {a}" for i, a in product(holes, particles)],
        "doubles": [f"singlet {i}^2 -> {ab}" for i, ab in product(holes[:3], pairs)]
        + [
            f"singlet {i}, {j} -> {a}^2"
            for (i, j), a in product(combinations(holes[:3], 2), particles)
        ],
    }
    for kind, states in everything.items():
        solved = run(WATER, "6-31g", states, options=SMALL_GRID).states
        expected = [state.label for state in sorted(solved, key=lambda state: state.energy)]
        assert labels(run(WATER, "6-31g", options=SMALL_GRID, **{kind: 6})) == expected[:6]


@pytest.mark.parametrize("molecule", [geometry("formaldehyde"), CARBON_MONOXIDE])
def test_a_short_run_starts_a_long_one_with_or_without_symmetry(molecule):
    long = run(molecule, "cc-pvdz", singlets=12, options=SMALL_GRID)
    energies = [state.energy for state in long.states]
    assert energies == sorted(energies)
    assert len(set(labels(long))) == 12
    for variant in (molecule, molecule + C1):
        short = run(variant, "cc-pvdz", singlets=3, options=SMALL_GRID)
        assert labels(short) == labels(long)[:3]
        assert [state.energy for state in short.states] == pytest.approx(energies[:3], abs=1e-6)


def test_the_k_term_reorders_states_and_is_warned_of():
    result = run(ETHYLENE, "cc-pvdz", "singlet homo -> lumo", singlets=1, triplets=1)
    pi_star, triplet, lowest = result.states
    assert triplet.label == "triplet homo -> lumo"
    assert (pi_star.mulliken_irrep, pi_star.requested) == ("B1u", "singlet homo -> lumo")
    assert lowest.energy < pi_star.energy - 1 / EV
    assert "K term is large" in pi_star.warnings[0]
    assert not lowest.warnings


def test_asked_states_come_first_and_are_not_repeated():
    result = run(
        WATER, "6-31g", ["singlet 1b1 -> 2b2", "singlet homo -> lumo"], singlets=2, triplets=1
    )
    expected = ["singlet homo -> lumo+1", "singlet homo -> lumo", "triplet homo -> lumo"]
    assert labels(result)[:3] == expected
    assert len(set(labels(result))) == len(result.states)


def test_the_lowest_of_an_irrep():
    result = run(WATER, "6-31g", ["singlet B1", "singlet a1", "triplet B2"])
    assert [state.irrep for state in result.states] == ["B1", "A1", "B2"]
    everything = run(WATER, "6-31g", singlets=6, triplets=6).states
    for state in result.states:
        alike = (
            s for s in everything if (s.irrep, s.multiplicity) == (state.irrep, state.multiplicity)
        )
        assert state.label == next(alike).label


def test_tetrazines_doubles_and_its_two_sets_of_axes():
    result = run(
        geometry("tetrazine"), "cc-pvdz", ["singlet Ag", "singlet homo -> lumo"], doubles=2
    )
    lowest_ag, single, split = result.states
    assert (lowest_ag.label, lowest_ag.kind) == ("singlet homo^2 -> lumo^2", "double")
    assert (split.label, split.mulliken_irrep) == ("singlet homo^2 -> lumo, lumo+1", "B3g")
    assert single.irrep != single.mulliken_irrep == "B3u"
    assert f"{single.irrep} (B3u)" in result.describe()


def test_terms_of_linear_molecules():
    states = {
        "singlet 3ag -> 1b2g": ("Πg", True),
        "triplet 1b3u -> 1b2g": ("Σu+/Δu", False),
        "triplet 1b3u -> 1b3g": ("Σu-/Δu", False),
        "singlet 3ag^2 -> 1b2g^2": ("Σg+/Δg", False),
        "singlet 3ag^2 -> 1b2g, 1b3g": ("Δg", True),
        "triplet 3ag^2 -> 1b2g, 1b3g": ("Σg-", True),
    }
    result = run("N\nN 1 1.1", "6-31g", list(states))
    assert [(state.term, state.pure_term) for state in result.states] == list(states.values())
    for state in result.states:
        assert any("not a pure term" in warning for warning in state.warnings) != state.pure_term


def test_partners_that_relax_differently_say_so():
    _, first, second = run(AMMONIA, "aug-cc-pvdz", singlets=3).states
    assert (first.degenerate_partners, second.degenerate_partners) == (
        (second.label,),
        (first.label,),
    )
    assert (second.energy - first.energy) * EV < 0.05
    assert "degenerate partner lies" in first.warnings[0]


def test_a_double_is_warned_of_at_a_smaller_k_term():
    labels = ["singlet homo -> lumo", "singlet homo^2 -> lumo^2"]
    single, double = run("B\nH 1 1.2229", "cc-pvdz", labels).states
    for state, is_warned in ((single, False), (double, True)):
        assert 1 < state.energy_terms["k"] * EV < 2
        assert any("K term is large" in warning for warning in state.warnings) == is_warned

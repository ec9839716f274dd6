import numpy as np
import psi4
import pytest
from molecules import (
    AMMONIA,
    EV,
    MEDIUM_GRID,
    SMALL_GRID,
    WATER,
    geometry,
    in_ev,
    turned,
)

from psi4_elda import run

FURAN = """
C -0.00358 1.07898 -0.34857
C 0.00126 -1.12890 -0.35082
C 0.00889 0.73190 0.96141
C 0.02888 -0.71043 0.99189
O 0.01783 0.05936 -1.10592
H -0.02552 2.00289 -0.80145
H 0.02548 -2.02507 -0.78739
H 0.05251 1.40965 1.86101
H -0.00010 -1.32595 1.82039"""


def test_benzenes_s1_is_dark_and_its_e1u_is_bright():
    labels = [f"singlet {i} -> {a}" for i in ("homo", "homo-1") for a in ("lumo", "lumo+1")]
    benzene = turned(geometry("benzene"), seed=5)
    found = run(benzene, "6-31g", labels, coupled=True, options=SMALL_GRID).coupled
    assert [state.term for state in found] == ["B2u", "B1u", "E1u", "E1u"]
    strengths = [state.oscillator_strength for state in found]
    assert (
        max(strengths[:2]) < 1e-6
        and strengths[2] == pytest.approx(strengths[3])
        and strengths[2] > 0.3
    )
    (first,) = run(benzene, "6-31g", singlets=1, options=SMALL_GRID).coupled
    assert first.term == "B2u" and max(first.weights.values()) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("molecule", "name"),
    [
        (geometry("formaldehyde"), "cofe"),
        (geometry("dinitrogen"), "cofe"),
        (geometry("nitroxyl"), "pbe0"),
    ],
)
def test_the_first_three_of_twelve_are_the_three_state_run(molecule, name):
    few, many = (
        run(
            molecule, "cc-pvdz", singlets=count, triplets=count, xc=name, options=SMALL_GRID
        ).coupled
        for count in (3, 12)
    )
    for spin in (1, 3):
        short = [state for state in few if state.multiplicity == spin][:3]
        long = [state for state in many if state.multiplicity == spin][:3]
        assert in_ev(short) == pytest.approx(in_ev(long), abs=0.01)


def test_coupling_leaves_the_promotions_and_their_variables_alone():
    psi4.geometry(WATER)
    psi4.energy("elda/6-31g", singlets=3, options=SMALL_GRID)
    plain = run(WATER, "6-31g", singlets=3, coupled=False, options=SMALL_GRID)
    assert not plain.coupled
    for root, state in enumerate(plain.states, start=1):
        assert psi4.variable(f"ELDA ROOT {root} TOTAL ENERGY") == pytest.approx(
            state.energy, abs=1e-8
        )
    # It is one pair, which its hold hardly moves.
    assert psi4.variable("ELDA COUPLED ROOT 1 TOTAL ENERGY") == pytest.approx(
        plain.states[0].energy, abs=0.02 / EV
    )


def test_ammonias_partners_are_equal():
    found = run(turned(AMMONIA), "6-31g", singlets=3, options=SMALL_GRID).coupled
    assert [state.term for state in found] == ["A1", "E", "E"]
    assert found[1].energy == pytest.approx(found[2].energy, abs=1e-9)


def test_a_distorted_molecule_has_its_whole_spectrum():
    """Furan's two highest orbitals mix, so that one promotion has no stationary point."""
    result = run(FURAN, "cc-pvdz", singlets=4, options=MEDIUM_GRID)
    assert result.converged and [state.converged for state in result.coupled] == [True] * 4
    held = [state for state in result.states if state.constrained]
    assert held and all("constrained" in " ".join(state.warnings) for state in held)


@pytest.mark.parametrize("seed", range(3))
def test_a_slight_distortion_moves_no_state_far(seed):
    symbols, *columns = zip(*(line.split() for line in AMMONIA.splitlines()), strict=True)
    places = np.array(columns, dtype=float).T + np.random.default_rng(seed).normal(0, 0.003, (4, 3))
    nudged = "\n".join(f"{s} {x} {y} {z}" for s, (x, y, z) in zip(symbols, places, strict=True))
    before = run(AMMONIA, "cc-pvdz", triplets=3, options=SMALL_GRID).coupled
    after = run(nudged, "cc-pvdz", triplets=3, options=SMALL_GRID).coupled
    assert [s.excitation_energy for s in after] == pytest.approx(
        [s.excitation_energy for s in before], abs=0.1 / EV
    )


# From QUESTDB (Loos and co-workers, CC BY-SA 4.0). Under a hybrid, the hole of its π → π* triplet
# is about half eLDA's homo-1 and half its homo-5.
DIFLUORODIAZIRINE = """
C 0 0 -0.08087427
F 0 1.09051366 -0.83454826
F 0 -1.09051366 -0.83454826
N 0.63703513 0 1.16718889
N -0.63703513 0 1.16718889"""


@pytest.mark.slow
def test_a_state_whose_hole_mixes_two_orbitals_reaches_its_minimum():
    psi4.set_options(SMALL_GRID)
    labels = ["T3", "triplet homo-5 -> lumo", "triplet homo-1 -> lumo"]
    found = run(DIFLUORODIAZIRINE, "6-31g", labels, xc="cam-b3lyp", pairs=1)
    solved, *promotions = in_ev(state for state in found.states if state.converged)
    assert solved == pytest.approx(min(promotions), abs=0.001)

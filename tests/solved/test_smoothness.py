"""Solved states are smooth in the geometry, and do not depend on how they were asked for."""

from dataclasses import replace

import numpy as np
import pytest
from molecules import AMMONIA, C1, EV, SMALL_GRID, WATER, geometry, in_ev
from sessions import configuration, open_session

from psi4_elda import InputError, ResourceError, run
from psi4_elda.session.build import Build
from psi4_elda.session.session import Solved
from psi4_elda.spectrum.landscape import PairLandscape, Start, holding_penalty
from psi4_elda.spectrum.overlaps import large_overlaps
from psi4_elda.spectrum.spectrum import Spectrum
from psi4_elda.states.natural_pairs import NaturalPairs

ACETYLENE = "C 0 0 0.6\nC 0 0 -0.6\nH 0 0 1.66\nH 0 0 -1.66"
METHANE = "C 0 0 0\nH .63 .63 .63\nH .63 -.63 -.63\nH -.63 .63 -.63\nH -.63 -.63 .63"
NITROSOMETHANE = """C -0.944 0 -0.567
N -0.003 0 0.572
O 1.158 0 0.230
H -0.409 0 -1.516
H -1.574 0.883 -0.457
H -1.574 -0.883 -0.457"""
MOLECULES = {"acetylene": ACETYLENE, "methane": METHANE, "nitroxyl": geometry("nitroxyl")}


def cyanide(bend):
    return f"C 0 0 0\nN 0 0 1.2\nH {bend} 0 -1.073"


def moved(molecule, size, seed=0):
    """Each atom moved by `size` in Å, in a random direction."""
    symbols, *columns = zip(*(line.split() for line in molecule.splitlines()), strict=True)
    directions = np.random.default_rng(seed).normal(size=(len(symbols), 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    places = np.array(columns, dtype=float).T + size * directions
    return "\n".join(f"{s} {x} {y} {z}" for s, (x, y, z) in zip(symbols, places, strict=True))


def spectrum(molecule, count=3, spin="singlets", **keywords):
    result = run(molecule, "6-31g", options=SMALL_GRID, **{spin: count}, **keywords)
    return np.array(in_ev(result.coupled)[:count])


def test_bending_hydrogen_cyanide_a_little_does_not_split_its_delta_state():
    straight, bent = (spectrum(cyanide(bend), xc="pbe0") for bend in (0, 0.01))
    assert straight[1] == straight[2]
    assert bent == pytest.approx(straight, abs=0.005)


@pytest.mark.parametrize("spin", ["singlets", "triplets"])
@pytest.mark.parametrize("name", ["acetylene", "nitroxyl"])
def test_a_path_out_of_symmetry_is_smooth(name, spin):
    path = [spectrum(moved(MOLECULES[name], size), spin=spin) for size in (0, 0.0015, 0.003)]
    assert path[2] == pytest.approx(path[0], abs=0.08)
    assert np.abs(np.diff(path, n=2, axis=0)).max() < 0.01


@pytest.mark.parametrize("spin", ["singlets", "triplets"])
def test_methane_steps_out_of_symmetry_by_no_more_than_the_manual_says(spin):
    """The distortion chooses other components of its T2, with other numbers of pairs."""
    symmetric, shaken = (spectrum(moved(METHANE, size), spin=spin) for size in (0, 0.003))
    assert shaken == pytest.approx(symmetric, abs=0.15)


@pytest.mark.parametrize("name", MOLECULES)
def test_rounding_the_count_and_the_estimates_hardly_matter(name):
    molecule = moved(MOLECULES[name], 0.04, seed=1)
    usual = spectrum(molecule)
    assert spectrum(moved(molecule, 1e-6, seed=2)) == pytest.approx(usual, abs=0.002)
    assert spectrum(molecule, count=2) == pytest.approx(usual[:2], abs=1e-4)
    assert spectrum(molecule, exhaustive=True) == pytest.approx(usual, abs=1e-4)


@pytest.mark.parametrize("multiplicity", [1, 3])
def test_turning_degenerate_orbitals_moves_no_state(multiplicity):
    with open_session(ACETYLENE + C1, "6-31g", options=SMALL_GRID) as session:
        orbitals, homo = session.orbitals, session.orbitals.occupied_count - 1
        assert orbitals.degenerate_sets[homo] == orbitals.degenerate_sets[homo - 1]
        # A lopsided density leaves no operation of the point group to help.
        session.system.symmetry.restrict_to(np.diag(np.arange(len(orbitals))) + 0.1)
        spectra = []
        for angle in (0, 0.3, np.pi / 4):
            vectors = orbitals.coefficients.copy()
            turn = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            vectors[:, homo - 1 : homo + 1] = vectors[:, homo - 1 : homo + 1] @ turn
            unnamed = replace(
                orbitals,
                coefficients=vectors,
                characters=np.ones((1, len(orbitals))),
                degenerate_sets=np.arange(len(orbitals)),
            )
            states = Spectrum(session.with_orbitals(unnamed, session.engine)).lowest_singles(
                multiplicity, 3
            )
            spectra.append([state.energy * EV for state in states])
    # The singlet promotions' own energies change by several eV.
    assert np.ptp(spectra, axis=0).max() < 0.02


def test_a_calibrated_estimate_has_no_slope_across_the_constraints():
    """Such a slope would stall a state that drifts after its first exact point."""
    with open_session(moved(AMMONIA, 0.04), "6-31g") as session:
        level = next(Spectrum(session).singles.matrix_for(0.3).levels(1))
        pairs = NaturalPairs.of(level.amplitudes, session.orbitals.irreps)
        start = Start(pairs, np.zeros_like(pairs.matrix))
        landscape = PairLandscape(level, start, holding_penalty(level, level.amplitudes))
        assert not landscape.estimate(landscape.start, is_early=False).is_exact
        landscape.refine()
        step = np.random.default_rng(0).normal(scale=0.03, size=landscape.start.shape)
        sample = landscape.estimate(landscape.moved(landscape.start, step), is_early=False)
    amplitudes, _ = np.split(sample.position, 2)
    assert sample.gradient.reshape(2, -1) @ amplitudes == pytest.approx([0, 0], abs=1e-12)


def test_a_searched_promotion_is_the_one_of_that_name():
    molecule = moved(geometry("formaldehyde"), 0.04)
    job = {"basis": "6-31g", "xc": "pbe0", "options": SMALL_GRID}
    searched = run(molecule, singlets=2, triplets=1, **job).states
    named = run(molecule, states=[state.label for state in searched], **job).states
    assert in_ev(searched) == pytest.approx(in_ev(named), abs=1e-4)
    for first, second in zip(searched, named, strict=True):
        assert first.elda_excitation_energy == pytest.approx(
            second.elda_excitation_energy, abs=1e-3 / EV
        )


def test_exact_integrals_give_the_same_coupled_states():
    fitted = spectrum(cyanide(0), xc="cam-b3lyp")
    options = SMALL_GRID | {"scf_type": "pk"}
    exact = run(cyanide(0), "6-31g", singlets=3, xc="cam-b3lyp", options=options)
    assert in_ev(exact.coupled)[:3] == pytest.approx(fitted, abs=0.02)


def test_the_total_of_builds_is_counted_and_printed(monkeypatch, printed):
    calls = []
    start = Build.__init__
    monkeypatch.setattr(Build, "__init__", lambda *given: calls.append(start(*given)))
    usual = run(AMMONIA + C1, "6-31g", singlets=3, options=SMALL_GRID)
    guess_builds = usual.fock_builds - len(calls)
    assert 0 < guess_builds < 12
    assert f"Fock builds in all: {usual.fock_builds}" in printed()


def test_an_exhaustive_search_takes_more_builds_to_the_same_states():
    job = {"basis": "6-31g", "singlets": 2, "options": SMALL_GRID}
    usual = run(geometry("formaldehyde"), **job)
    thorough = run(geometry("formaldehyde"), exhaustive=True, **job)
    assert thorough.fock_builds > usual.fock_builds
    assert in_ev(thorough.coupled) == pytest.approx(in_ev(usual.coupled), abs=1e-4)


@pytest.mark.parametrize("spin", ["singlet", "triplet"])
@pytest.mark.parametrize("angle", [0.2, 0.5])
def test_the_overlap_of_two_states_is_the_sine_of_the_turn_between_them(spin, angle):
    with open_session(WATER + C1, "6-31g", options=SMALL_GRID) as session:
        first, second = (configuration(session, f"{spin} homo -> lumo+{k}") for k in (0, 1))
        direction = session.space({first: 1.0}).direction((*first.particles, *second.particles))
        states = [
            Solved.of(session, promotion, replace(session.finish(promotion), position=position))
            for promotion, position in ((first, angle * direction), (second, 0 * direction))
        ]
        flagged = [size for _, _, size in large_overlaps(states)]
    assert flagged == pytest.approx([np.sin(angle)] if np.sin(angle) > 0.3 else [])


def test_states_that_overlap_both_get_a_warning(monkeypatch):
    monkeypatch.setattr("psi4_elda.spectrum.overlaps.MOST_OVERLAP", 1e-4)
    result = run(moved(AMMONIA, 0.04), "6-31g", singlets=2, options=SMALL_GRID)
    for states in (result.states, result.coupled):
        assert all(any("It overlaps" in text for text in state.warnings) for state in states)
    assert "'singlet homo -> lumo+1'" in " ".join(result.states[0].warnings)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"singlets": 1, "exhaustive": "very"}, "True or False"),
        ({"states": "singlet homo -> lumo", "exhaustive": True}, "checks a search"),
    ],
)
def test_exhaustive_is_refused_where_it_means_nothing(keywords, cause):
    with pytest.raises(InputError, match=cause):
        run(WATER, "6-31g", **keywords)


def test_a_named_state_has_one_energy_beside_a_search():
    result = run(moved(ACETYLENE, 0.04), "6-31g", "S1", singlets=3, options=SMALL_GRID)
    assert len(result.coupled) == 3
    assert result.states[0].energy == result.coupled[0].energy


def test_a_matrix_too_large_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("psi4_elda.engine.resources.memory._COUPLING_MATRICES", 10**10)
    with pytest.raises(ResourceError, match=r"\d+ promotions coupled"):
        run(WATER, "sto-3g", singlets=1, options=SMALL_GRID)


def test_a_triplet_that_relaxes_far_below_its_estimate_is_not_skipped():
    """The hole of nitrosomethane's pi -> pi* triplet changes shape, and gains 1 eV."""
    job = {"basis": "6-31g", "xc": "pbe0", "options": SMALL_GRID}
    searched = run(NITROSOMETHANE, triplets=2, **job)
    (named,) = run(NITROSOMETHANE, states="triplet homo-2 -> lumo", **job).states
    assert searched.states[1].label == named.label
    assert searched.coupled[1].energy == pytest.approx(named.energy, abs=0.05 / EV)

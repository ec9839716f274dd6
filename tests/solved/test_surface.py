"""A named state is one surface, with an analytic gradient, through every door."""

import numpy as np
import psi4
import pytest
import qcengine
from ase import Atoms, units
from molecules import EV, SMALL_GRID, TIGHT, WATER

import psi4_elda
from psi4_elda import ConvergenceError, EldaWarning, UnsupportedError, run, scan

CYANIDE = np.array([[0, 0, 0], [0.06, 0.04, 2.27], [1.04, 0, -1.74]])  # bent, in bohr
STEP = 1e-3  # bohr


def cyanide(geometry=CYANIDE):
    rows = [f"{symbol} {x} {y} {z}" for symbol, (x, y, z) in zip("CNH", geometry, strict=True)]
    return "\n".join([*rows, "units bohr", "symmetry c1", "no_com", "no_reorient"])


def nitrogen(stretch=0.0):
    return f"units bohr\nN 0 0 0\nN 0 0 {2.3 + stretch}"


@pytest.mark.parametrize(
    "keywords",
    [
        {"state": "T1"},
        {"state": "S2", "solvent": "water", "solvation": "absorption"},
        {"state": "S2", "xc": "cam-b3lyp"},
        {"state": "S2", "xc": "gx24", "field": [0, 0.01, 0.01], "charges": [[0.3, 4, 3, 0]]},
        {"state": "T1", "xc": "pbe0", "options": {"scf_type": "pk"}},
    ],
    ids=str,
)
def test_the_gradient_of_two_pairs_is_the_slope_of_the_energy(keywords, printed):
    psi4.set_options({"basis": "sto-3g"} | SMALL_GRID | TIGHT)
    keywords = keywords | {"pairs": 2}
    direction = np.random.default_rng(0).normal(size=CYANIDE.shape)
    direction /= np.linalg.norm(direction)
    gradient = psi4.gradient("elda", molecule=psi4.geometry(cyanide()), **keywords).np
    ahead, behind = (
        psi4.energy("elda", molecule=psi4.geometry(cyanide(CYANIDE + step * direction)), **keywords)
        for step in (STEP, -STEP)
    )
    assert "The gradient is analytic" in printed() and abs(ahead - behind) > STEP * 1e-3
    assert np.vdot(gradient, direction) == pytest.approx((ahead - behind) / (2 * STEP), abs=2e-6)


def test_the_dipole_is_the_slope_in_a_field():
    """The dipole of this state's own density is 0.4 debye from that."""

    def state(field):
        job = {"xc": "cam-b3lyp", "options": SMALL_GRID | TIGHT, "field": [0, 0, field]}
        return run(WATER + "\nno_reorient", "6-31g*", "singlet 2A1", **job).states[0]

    slope = (state(2e-4).energy - state(-2e-4).energy) / 4e-4
    assert state(1e-9).dipole[2] == pytest.approx(-slope, abs=1e-4)


def test_a_name_gives_one_number_through_every_door():
    psi4.set_options({"basis": "sto-3g"} | SMALL_GRID)
    (state,) = run(cyanide(), states="T1").states
    assert len(state.pair_weights) > 1
    molecule = psi4.geometry(cyanide())
    gradient, wavefunction = psi4.gradient("elda", state="T1", return_wfn=True)
    task = {
        "molecule": molecule.to_schema(dtype=2),
        "driver": "gradient",
        "model": {"method": "elda", "basis": "sto-3g"},
        "keywords": {"state": "T1", "options": SMALL_GRID},
    }
    by_task = qcengine.compute(task, "psi4_elda", raise_error=True)
    atoms = Atoms("CNH", CYANIDE * units.Bohr)
    atoms.calc = psi4_elda.ase.Calculator(state="T1")
    nearby = cyanide(CYANIDE * 1.02)
    energies = [
        psi4.energy("elda", state="T1"),
        wavefunction.energy(),
        by_task.properties.return_energy,
        atoms.get_potential_energy() / units.Hartree,
        scan([nearby, cyanide()], states="T1")[1].states[0].energy,
    ]
    assert energies == pytest.approx([state.energy] * 5, abs=2e-6)
    assert by_task.return_result == pytest.approx(gradient.np, abs=1e-5)
    assert -atoms.get_forces() * units.Bohr / units.Hartree == pytest.approx(gradient.np, abs=1e-5)


def test_a_followed_state_keeps_its_number_of_pairs():
    job = {"basis": "sto-3g", "options": SMALL_GRID}
    moved = cyanide(CYANIDE * 1.02)
    one_pair = run(cyanide(), states="T1", pairs=1, **job)
    (followed,) = run(moved, follow=one_pair, **job).states
    (named,) = run(moved, states="T1", pairs=1, **job).states
    (free,) = run(moved, states="T1", **job).states
    assert followed.energy == pytest.approx(named.energy, abs=1e-7)
    assert (followed.energy - free.energy) * EV > 0.02


def test_a_state_with_no_stationary_point_has_its_held_energy_and_no_gradient(monkeypatch):
    psi4.set_options({"basis": "sto-3g"} | SMALL_GRID)
    psi4.geometry(cyanide())
    held = run(cyanide(), singlets=3).coupled[2]
    monkeypatch.setattr("psi4_elda.spectrum.solving._PATIENCE", -1)  # every release gives up
    with pytest.warns(EldaWarning, match="no stationary point, since it runs into the A"):
        assert psi4.energy("elda", state="S3") == pytest.approx(held.energy, abs=1e-6)
    with pytest.raises(ConvergenceError, match=r"at \d+\.\d+ eV that is mostly 'singlet"):
        psi4.gradient("elda", state="S3")


@pytest.mark.slow
def test_the_slope_of_bent_cyanides_triplet_is_steady():
    """Of the excitation energy. EOM-CCSD has 0.27 hartree/bohr at the centre."""
    centre = np.array([[0, 0, 0], [0, 0, 1.2], [0.55, 0, -0.92]]) / units.Bohr
    path = [cyanide(centre + np.outer([1, 0, 0], [0, 0, z])) for z in np.linspace(-0.08, 0.08, 9)]
    results = scan(path, "6-31g", "T1", xc="pbe0", pairs=2, options=SMALL_GRID)
    slopes = np.diff([result.states[0].excitation_energy for result in results]) / 0.02
    assert slopes == pytest.approx([0.27] * 8, abs=0.015)
    assert np.abs(np.diff(slopes, n=2)).max() < 1e-3


@pytest.mark.filterwarnings("ignore:This is no stationary point")
def test_a_state_of_degenerate_orbitals_has_a_hessian_unless_it_is_degenerate(printed):
    psi4.set_options({"basis": "sto-3g"} | SMALL_GRID)
    psi4.geometry(nitrogen())
    hessian = psi4.hessian("elda", state="3Sigmau+").np
    assert "Finite differences of gradients" in printed()
    energies = [
        run(nitrogen(step), states="3Sigmau+").states[0].energy for step in (-0.01, 0, 0.01)
    ]
    assert hessian[5, 5] == pytest.approx(np.diff(energies, n=2)[0] / 0.01**2, rel=0.005)
    with pytest.raises(UnsupportedError, match="degenerate solved state"):
        psi4.hessian("elda", state="3Deltau")


def test_with_no_analytic_gradient_the_differences_follow_the_same_state(printed):
    psi4.set_options({"basis": "sto-3g", "scf_type": "cd"} | SMALL_GRID)
    psi4.geometry(nitrogen())
    gradient = psi4.gradient("elda", state="3Sigmau+").np
    assert "Finite differences of energies" in printed()
    ahead, behind = (
        run(nitrogen(step), states="3Sigmau+").states[0].energy for step in (0.01, -0.01)
    )
    assert gradient[1, 2] == pytest.approx((ahead - behind) / 0.02, abs=2e-4)

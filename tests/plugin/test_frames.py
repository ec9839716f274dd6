"""The frame of external_potentials=, which from Psi4 1.9 is the one that the user typed."""

import numpy as np
import psi4
import pytest

from psi4_elda import EldaWarning, run
from psi4_elda.engine.host.runtime import IS_1_3

WATER = "O 0.3 0.2 0.1\nH 1.2 0.4 0.3\nH -0.1 1.1 0"
FIXED = "\nno_com\nno_reorient"
CHARGES = [[1.0, 1.5, -4.0, 2.0]]
JOB = {"xc": "hf", "external_potentials": CHARGES}

pytestmark = pytest.mark.filterwarnings("error::psi4_elda.EldaWarning")
from_1_9 = pytest.mark.skipif(IS_1_3, reason="Psi4 1.3 forgets the typed frame")


@pytest.fixture(autouse=True)
def small():
    psi4.set_options({"basis": "sto-3g", "scf_type": "pk", "d_convergence": 1e-8})


@from_1_9
@pytest.mark.parametrize("held", ["", "\nno_com", "\nno_reorient", FIXED])
def test_the_energy_and_gradient_are_those_of_psi4s_scf(held):
    molecule = psi4.geometry(WATER + held)
    before = molecule.geometry().np.copy()
    theirs, their_wfn = psi4.gradient(
        "scf", molecule=molecule, external_potentials=np.array(CHARGES), return_wfn=True
    )
    psi4.core.clean()
    ours, our_wfn = psi4.gradient("elda", molecule=molecule, return_wfn=True, **JOB)
    assert our_wfn.energy() == pytest.approx(their_wfn.energy(), abs=1e-7)
    assert ours.np == pytest.approx(theirs.np, abs=1e-6)
    assert run(molecule, **JOB).ground.energy == pytest.approx(their_wfn.energy(), abs=1e-7)
    assert molecule.geometry().np == pytest.approx(before)


@from_1_9
def test_an_optimisation_starts_there_and_moves_on():
    psi4.set_options({"geom_maxiter": 3})
    ends = []
    for held in ("", FIXED):
        molecule = psi4.geometry(WATER + held)
        with pytest.raises(psi4.OptimizationConvergenceError):
            psi4.optimize("elda", molecule=molecule, **JOB)
        ends.append(molecule.geometry().np.copy())
    assert ends[0] == pytest.approx(ends[1], abs=1e-6)
    assert np.abs(ends[0] - psi4.geometry(WATER + FIXED).geometry().np).max() > 0.01


@from_1_9
def test_a_fixed_molecule_stays_where_it_was_moved():
    molecule = psi4.geometry(WATER + FIXED)
    molecule.set_geometry(psi4.core.Matrix.from_array(molecule.geometry().np + 1))
    with pytest.warns(EldaWarning, match="taken where it is now"):
        result = run(molecule, **JOB)
    assert np.array(result.molecule.geometry) == pytest.approx(molecule.geometry().np)


def test_a_frame_that_is_lost_is_warned_of():
    stretched = psi4.geometry(WATER)
    stretched.set_geometry(psi4.core.Matrix.from_array(1.1 * stretched.geometry().np))
    for molecule in (stretched, psi4.geometry(WATER).clone(), psi4.geometry("H\nH 1 0.8")):
        with pytest.warns(EldaWarning, match="centred and turned"):
            result = run(molecule, **JOB)
        assert np.array(result.molecule.geometry) == pytest.approx(molecule.geometry().np)

import numpy as np
import psi4
import pytest
from molecules import CARBON_MONOXIDE, EXACT, TIGHT, WATER
from peers import pyscf_scf
from pyscf import dft
from scipy.spatial.transform import Rotation
from sessions import configuration, open_session

from psi4_elda import InputError, UnsupportedError, run
from psi4_elda.engine.basis.molecule import to_molecule
from psi4_elda.engine.system import System
from psi4_elda.nuclear.finite_differences import FiniteDifferences
from psi4_elda.nuclear.restart import Restart, restarted
from psi4_elda.session.session import Solved

SINGLET = "singlet homo -> lumo"
BOHR = 0.52917721
BENT_FORMALDEHYDE = "C 0 0 0\nO 0 0 1.21\nH 0.15 0.93 -0.57\nH 0.15 -0.93 -0.57"


def test_a_triplets_gradient_against_pyscfs_analytic_one():
    psi4.set_options({"basis": "6-31g"} | EXACT)
    gradient = psi4.gradient("elda", molecule=psi4.geometry(WATER), state="triplet B1", xc="pw92")
    method = pyscf_scf(run(WATER), dft.ROKS, spin=2)
    assert gradient.np == pytest.approx(method.nuc_grad_method().kernel(), abs=1e-5)


def test_the_hessian_against_pyscfs_analytic_one():
    psi4.set_options({"basis": "sto-3g"} | EXACT)
    hessian = psi4.hessian("elda", molecule=psi4.geometry(WATER), xc="pw92")
    expected = pyscf_scf(run(WATER)).Hessian().kernel().transpose(0, 2, 1, 3).reshape(9, 9)
    assert hessian.np == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    "keywords",
    [{"state": "singlet homo^2 -> lumo^2"}, {"ensemble": {"ground": 0.7, "singlet A1": 0.3}}],
)
def test_a_gradient_against_separate_runs(keywords):
    psi4.set_options({"basis": "6-31g", "points": 5} | TIGHT | EXACT)
    stretched = "O 0 0 {}\nH 0 0.757 0.587\nH 0 -0.757 0.587\nno_com\nno_reorient".format
    up, down = (
        psi4.energy("elda", molecule=psi4.geometry(stretched(z)), **keywords) for z in (1e-3, -1e-3)
    )
    gradient = psi4.gradient("elda", molecule=psi4.geometry(stretched(0)), **keywords)
    assert gradient.np[0, 2] == pytest.approx((up - down) / 2e-3 * BOHR, abs=2e-6)


@pytest.mark.parametrize(("points", "tolerance"), [(3, 2e-4), (5, 1e-7)])
def test_finite_differences_of_a_known_surface(points, tolerance):
    geometry = np.array([[0, 0, 0.1], [0, 1.4, 1.1], [0, -1.4, 1.1], [0, 0, -2.0]])
    operations = np.array([[1, 1, 1], [-1, -1, 1], [1, -1, 1], [-1, 1, 1]], dtype=float)
    molecule = psi4.core.Molecule.from_arrays(
        geom=geometry, elez=[2, 1, 1, 2], units="Bohr", fix_com=True, fix_orientation=True
    )

    def repulsion(positions):
        pairs = np.triu_indices(4, 1)
        distances = np.linalg.norm(positions[:, None] - positions, axis=2)[pairs]
        return np.sum(np.outer([2, 1, 1, 2], [2, 1, 1, 2])[pairs] / distances)

    differences = FiniteDifferences(
        repulsion, geometry, repulsion(geometry), operations, 0.005, points
    )
    assert differences.gradient() == pytest.approx(
        molecule.nuclear_repulsion_energy_deriv1().np, abs=tolerance
    )
    assert differences.hessian() == pytest.approx(
        molecule.nuclear_repulsion_energy_deriv2().np, abs=tolerance
    )


@pytest.mark.slow
def test_formaldehydes_s1_bends_and_stretches():
    psi4.set_options({"basis": "6-31g*", "dft_radial_points": 50, "dft_spherical_points": 194})
    molecule = psi4.geometry(BENT_FORMALDEHYDE)
    psi4.optimize("elda", state="singlet A''")
    carbon, oxygen, first, second = molecule.geometry().np * BOHR
    normal = np.cross(first - carbon, second - carbon)
    bond = np.linalg.norm(oxygen - carbon)
    bend = np.degrees(np.arcsin(abs(normal @ (oxygen - carbon)) / np.linalg.norm(normal) / bond))
    assert 1.27 < bond < 1.34  # experiment: 1.32, against 1.20 in the ground state
    assert 20 < bend < 45  # experiment: 34
    _, wavefunction = psi4.frequency("elda", state="singlet A''", return_wfn=True)
    frequencies = wavefunction.frequencies().np[-6:]
    assert (frequencies > 300).all() and (frequencies < 3300).all()


def test_a_degenerate_state_is_followed_as_symmetry_drops(printed):
    psi4.set_options({"basis": "6-31g", "dft_radial_points": 50, "dft_spherical_points": 194})
    molecule = psi4.geometry("H 0 0 -1.07\nC 0 0 0\nN 0 0 1.25")
    x, y = (
        psi4.hessian("elda", molecule=molecule, state=f"triplet 5a1 -> 2{b}").np
        for b in ("b1", "b2")
    )
    assert "displacement in Cs" in printed()
    swap = np.kron(np.eye(3), np.eye(3)[[1, 0, 2]])
    assert x == pytest.approx(swap @ y @ swap, abs=1e-4)
    assert abs(x[0, 0] - x[1, 1]) > 0.01  # the Renner-Teller splitting


def test_a_state_is_followed_through_a_turn_and_a_crossing_of_orbitals():
    """In stretched N2 the sigma orbital is no longer the highest."""
    with open_session("N 0 0 0\nN 0 0 1.1", "6-31g") as session:
        triplet = configuration(session, "triplet 3ag -> 1b2g")
        restart = Restart.of(Solved.of(session, triplet, session.solve(triplet)), None, {})
        before, options = triplet.label(session.orbitals), session.system.options
    far = Rotation.from_euler("xy", [40, 20], degrees=True).apply([0, 0, 1.5])
    molecule = "N 0 0 0\nN {} {} {}\nno_reorient".format(*far)
    psi4.set_options({"basis": "6-31g"})
    with restarted(restart, System(to_molecule(molecule, None, None), options)) as found:
        session, (followed,), solution = found.solved
    assert followed.label(session.orbitals) != before
    expected = run("N 0 0 0\nN 0 0 1.5", states="triplet 3ag -> 1b2g").states[0].energy
    assert solution.energy == pytest.approx(expected, abs=1e-5)


def test_each_optimisation_starts_from_its_own_label():
    psi4.set_options({"basis": "6-31g"})
    lengths = []
    for state in ("triplet homo -> lumo", "ground"):
        molecule = psi4.geometry(CARBON_MONOXIDE)
        energy = psi4.optimize("elda", state=state)
        assert energy == pytest.approx(run(molecule, states=state).states[0].energy, abs=1e-6)
        lengths.append(np.ptp(molecule.geometry().np[:, 2]))
    assert lengths[0] > lengths[1] + 0.05


def test_what_a_derivative_cannot_use_is_refused():
    psi4.geometry(WATER)
    psi4.set_options({"basis": "sto-3g"})
    with pytest.raises(InputError, match="of one state"):
        psi4.gradient("elda", singlets=2)
    with pytest.raises(UnsupportedError, match="dertype"):
        psi4.gradient("elda", state=SINGLET, dertype=0)

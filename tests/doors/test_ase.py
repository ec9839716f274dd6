"""The ASE calculator: units, frame, following, surroundings and dynamics."""

import sys

import numpy as np
import psi4
import pytest
from ase import Atoms, units
from ase.io import read
from ase.md.verlet import VelocityVerlet
from ase.optimize import BFGS
from molecules import SMALL_GRID, TIGHT, WATER

import psi4_elda
from psi4_elda import EldaWarning, InputError, InstallationError, WrongStateError
from psi4_elda.ase import Calculator
from psi4_elda.session.session import Guess

SINGLET = "singlet homo -> lumo"


def water(**keywords):
    """Bent out of shape, turned and far from the origin."""
    atoms = Atoms("OH2", positions=[(0, 0, 0), (0, 0.78, 0.57), (0, -0.74, 0.6)])
    atoms.rotate(50, (1, 2, 3))
    atoms.translate((3, -1, 2))
    atoms.calc = Calculator(**{"basis": "sto-3g", "options": SMALL_GRID} | keywords)
    return atoms


def as_text(atoms):
    return "\n".join("{} {} {} {}".format(atom.symbol, *atom.position) for atom in atoms)


def slope_along(atoms, direction, step=1e-3):
    centre = atoms.positions.copy()
    energies = []
    for shift in (step, -step):
        atoms.positions = centre + shift * direction
        energies.append(atoms.get_potential_energy())
    return (energies[0] - energies[1]) / (2 * step)


@pytest.mark.parametrize(
    "keywords",
    [
        {"xc": "pbe0-d4"},
        {"solvent": "water", "charges": [[0.4, 9.0, 1.0, 2.0]], "field": [0.003, 0, -0.002]},
    ],
)
def test_the_energy_is_that_of_run_and_the_forces_are_its_slope(keywords):
    atoms = water(state=SINGLET, **keywords)
    relaxed = {"solvation": "equilibrium"} if "solvent" in keywords else {}
    result = psi4_elda.run(
        as_text(atoms), "sto-3g", SINGLET, options=SMALL_GRID | TIGHT, **keywords | relaxed
    )
    expected = result.states[0].energy * units.Hartree
    assert atoms.get_potential_energy() == pytest.approx(expected, abs=1e-5)
    direction = np.random.default_rng(0).normal(size=(3, 3)) / 3
    force = np.vdot(atoms.get_forces(), direction)
    assert abs(force) > 0.1
    assert force == pytest.approx(-slope_along(atoms, direction), abs=1e-4)


def test_an_ions_dipole_is_the_slope_of_its_energy_in_a_field():
    direction = np.array([0.6, 0, 0.8])
    job = {"charge": 1, "state": "doublet homo-1 -> homo"}
    up, down = (water(field=s * direction, **job).get_potential_energy() for s in (1e-4, -1e-4))
    slope = (up - down) / (2e-4 * units.Hartree / units.Bohr)
    assert water(**job).get_dipole_moment() @ direction == pytest.approx(-slope, abs=1e-4)


def test_a_name_means_what_it_does_in_run_however_the_atoms_lie():
    atoms = Atoms("OH2", positions=[(0, 0, 0), (0, 0.757, 0.587), (0, -0.757, 0.587)])
    atoms.rotate(70, (1, 1, 0))
    name = "triplet 3a1 -> 4a1"
    atoms.calc = Calculator("sto-3g", name, options=SMALL_GRID)
    expected = psi4_elda.run(WATER, "sto-3g", name, options=SMALL_GRID).states[0].energy
    assert atoms.get_potential_energy() == pytest.approx(expected * units.Hartree, abs=1e-5)


def test_the_state_is_followed_when_its_label_changes():
    """As N2 is stretched, its sigma orbital sinks below the two pi orbitals."""
    job = {"basis": "6-31g", "options": SMALL_GRID}
    atoms = Atoms("N2", positions=[(0, 0, 0), (0, 0, 1.1)])
    atoms.calc = Calculator(state="triplet homo -> lumo", **job)
    for bond in (1.1, 1.3, 1.5):
        atoms.set_distance(0, 1, bond)
        atoms.rotate(20, "x")
        energy = atoms.get_potential_energy() / units.Hartree
    assert atoms.calc.elda.states[0].label.startswith("triplet homo-2 ->")
    names = ["triplet 3ag -> 1b2g", "triplet homo -> lumo"]
    same, by_old_label = psi4_elda.run("N 0 0 0\nN 0 0 1.5", states=names, **job).states
    assert energy == pytest.approx(same.energy, abs=1e-4)
    assert by_old_label.promotion != same.promotion
    assert energy != pytest.approx(by_old_label.energy, abs=1e-3)
    atoms.calc = Calculator(follow=atoms.calc.elda, **job)
    assert atoms.get_potential_energy() / units.Hartree == pytest.approx(energy, abs=1e-4)


def test_a_lost_state_is_an_error_and_the_last_step_is_kept():
    atoms = Atoms("NHF", positions=[(0, 0, 0), (0, 1.0, -0.2), (0, 0, 1.35)])
    atoms.calc = Calculator("sto-3g", "triplet homo-1 -> lumo+1", charge=-1, options=SMALL_GRID)
    before = atoms.get_potential_energy()
    start = atoms.positions.copy()
    atoms.positions = [(0, 0, 0), (0, 0.3, 3.9), (0, 0, 3.0)]
    for _ in range(2):
        with pytest.raises(WrongStateError, match=r"could not be followed .* smaller maxstep"):
            atoms.get_potential_energy()
    atoms.positions = start
    assert atoms.get_potential_energy() == pytest.approx(before, abs=1e-6)


def test_a_state_with_no_analytic_gradient_takes_differences_only_for_forces(printed):
    atoms = Atoms("H2", positions=[(0, 0, 0), (0.3, 0.4, 0.6)])
    atoms.calc = Calculator("6-31g", ensemble={"ground": 0.8, SINGLET: 0.2}, options=SMALL_GRID)
    atoms.get_potential_energy()
    assert "Finite differences" not in printed()
    with pytest.warns(EldaWarning, match="finite differences, since it is an ensemble"):
        forces = atoms.get_forces()
    direction = forces / np.linalg.norm(forces)
    assert np.linalg.norm(forces) == pytest.approx(-slope_along(atoms, direction), rel=2e-3)


def test_the_atoms_own_charge_and_spin_are_read_and_their_changes_seen():
    atoms = water()
    atoms.get_potential_energy()

    def electrons():
        atoms.get_potential_energy()
        return atoms.calc.elda.molecule.charge, atoms.calc.elda.molecule.multiplicity

    atoms.info["charge"] = 1
    assert electrons() == (1, 2)
    atoms.set_initial_charges([-1, 0, 0])
    with pytest.raises(InputError, match=r"The charge is 1 by atoms\.info, but -1"):
        electrons()
    atoms.calc.set(charge=0)
    atoms.set_initial_magnetic_moments([2, 0, 0])
    assert electrons() == (0, 3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"stat": "S1"}, "Unknown keyword 'stat'"),
        ({"singlets": 3}, "A derivative is of one state"),
        ({"xc": "pbe00"}, "Did you mean 'pbe0'"),
        ({"state": "homo -> lumo"}, "needs a spin"),
    ],
)
def test_a_bad_keyword_is_refused_at_once(keywords, message):
    with pytest.raises(InputError, match=message):
        Calculator("sto-3g", **keywords)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda atoms: atoms.set_pbc(True), "periodic"),
        (lambda atoms: atoms.info.update(spin=3), "may mean S, 2S or 2S.1"),
        (lambda atoms: atoms.info.update(multiplicity=2), "multiplicity is impossible"),
        (lambda atoms: atoms.set_initial_charges([0.4, 0, 0]), "give a charge of 0.4"),
        (lambda atoms: atoms.translate((np.nan, 0, 0)), "not valid"),
    ],
)
def test_bad_atoms_are_refused(change, message):
    atoms = water()
    change(atoms)
    with pytest.raises(InputError, match=message):
        atoms.get_forces()


@pytest.mark.parametrize(
    ("key", "value", "place"),
    [("charges", [[0.5, 9.0, 1.0, 2.0]], (0, 3)), ("field", [0.003, 0.0, 0.0], 2)],
)
def test_an_array_that_was_changed_in_place_is_seen_when_set_again(key, value, place):
    value = np.array(value)
    atoms = water(**{key: value})
    before = atoms.get_potential_energy()
    assert atoms.calc.set(**{key: value}) == {}
    value[place] += 9 if key == "charges" else 0.01
    assert list(atoms.calc.set(**{key: value})) == [key]
    expected = water(**{key: value}).get_potential_energy()
    assert abs(expected - before) > 1e-3
    assert atoms.get_potential_energy() == pytest.approx(expected, abs=1e-6)


def test_a_trajectory_stores_any_keyword(tmp_path):
    charges = psi4.core.Matrix.from_array(np.array([[0.1, 20.0, 0, 0]]))
    solvent = psi4_elda.solvents.named("water")
    atoms = water(output=tmp_path, files={"json"}, charges=charges, solvent=solvent)
    BFGS(atoms, trajectory=str(tmp_path / "a.traj"), logfile=None).run(steps=0)
    stored = read(tmp_path / "a.traj").calc.parameters
    assert (stored["output"], stored["charges"]) == (str(tmp_path), [[0.1, 20, 0, 0]])
    assert psi4_elda.load(tmp_path / "result.json").surroundings.solvent == solvent


def test_a_dummy_atom_feels_no_force():
    plain = water()
    atoms = plain[:1] + Atoms("X", [(3, -1, 3)]) + plain[1:]
    atoms.calc = Calculator("sto-3g", options=SMALL_GRID)
    expected = np.insert(plain.get_forces(), 1, 0, axis=0)
    assert atoms.get_forces() == pytest.approx(expected, abs=1e-6)
    atoms.set_initial_charges([0, 1, 0, 0])
    with pytest.raises(InputError, match="dummy atom X has an initial charge"):
        atoms.get_forces()


@pytest.mark.parametrize("state", [None, pytest.param(SINGLET, marks=pytest.mark.slow)])
def test_psi4s_options_may_change_between_steps(state):
    psi4.set_options({"basis": "sto-3g"})
    atoms = water(basis=None, state=state)
    before = atoms.get_potential_energy()
    for change in ({"basis": "3-21g"}, {"scf_type": "pk"}):
        psi4.set_options(change)
        expected = water(basis=None, state=state).get_potential_energy()
        assert abs(expected - before) > 1e-4
        before = atoms.get_potential_energy()
        assert before == pytest.approx(expected, abs=1e-6)


def test_a_warm_start_that_fails_is_tried_again_from_nothing(printed):
    atoms = water(state=SINGLET)
    atoms.get_potential_energy()
    guesses = atoms.calc._surface._restart.guesses
    noise = np.random.default_rng(0).normal(size=guesses[Guess.STATE].shape)
    guesses[Guess.STATE] = noise - noise.T
    atoms.positions[1, 0] += 0.05
    found = atoms.get_potential_energy()
    assert "Starting from nothing" in printed()
    atoms.calc = Calculator("sto-3g", SINGLET, options=SMALL_GRID)
    assert found == pytest.approx(atoms.get_potential_energy(), abs=1e-6)


def twisted_ethylene(twist):
    """With one CH2 group bent by 20 degrees."""
    fixed = Atoms("C2H2", [(0, 0, 0), (0, 0, 1.4), (0, 0.93, -0.57), (0, -0.93, -0.57)])
    turned = Atoms("H2", [(0, 0.93, 1.97), (0, -0.93, 1.97)])
    turned.rotate(20, "y", center=(0, 0, 1.4))
    turned.rotate(twist, "z")
    return fixed + turned


@pytest.mark.parametrize("xc", ["cofe", "pbe0"])
def test_the_ground_state_is_still_the_lowest_beyond_a_crossing(xc):
    """Twists of 84 and 96 degrees are mirror images. The old filling lies 1 eV higher at 96."""
    calculator = Calculator("sto-3g", xc=xc, options=SMALL_GRID)
    before, after = (calculator.get_potential_energy(twisted_ethylene(twist)) for twist in (84, 96))
    assert after == pytest.approx(before, abs=1e-4)


@pytest.mark.parametrize(
    ("formula", "bond", "job"),
    [
        ("LiH", 2.6, {"basis": "6-31g*", "state": "S1", "xc": "cam-b3lyp"}),
        ("OH", 1.0, {"basis": "6-31g", "xc": "pbe0"}),
    ],
)
@pytest.mark.filterwarnings("ignore:S1 is", "error:The forces are by finite differences")
def test_a_pi_state_has_the_forces_that_it_has_in_its_point_group(formula, bond, job):
    atoms = Atoms(formula, [(0, 0, 0), (0, 0, bond)])
    psi4.geometry(as_text(atoms))
    psi4.set_options({"basis": job["basis"]})
    gradient = psi4.gradient("elda", **{key: job[key] for key in job if key != "basis"}).np
    expected = np.linalg.norm(gradient[0]) * units.Hartree / units.Bohr
    atoms.calc = Calculator(**job)
    for _ in range(2):
        assert np.linalg.norm(atoms.get_forces(), axis=1) == pytest.approx(expected, abs=1e-3)
        atoms.rotate(37, (1, 2, 0.3))


def test_a_failure_at_the_first_geometry_does_not_advise_a_smaller_step():
    with pytest.raises(psi4_elda.ConvergenceError, match="MAXITER") as raised:
        water(options=SMALL_GRID | {"maxiter": 2}).get_forces()
    assert "step" not in str(raised.value)


def formaldehyde():
    atoms = Atoms("COH2", [(0, 0, 0), (0, 0, 1.33), (0.3, 0.95, -0.5), (0.35, -0.9, -0.5)])
    atoms.calc = Calculator("sto-3g", "S1", options=SMALL_GRID)
    return atoms


@pytest.mark.filterwarnings("ignore:S1 is")
def test_an_optimisation_of_s1_ends_at_its_minimum(tmp_path):
    atoms = formaldehyde()
    assert BFGS(atoms, trajectory=str(tmp_path / "s1.traj"), logfile=None).run(0.05, steps=30)
    stored = read(tmp_path / "s1.traj")
    assert stored.get_potential_energy() == atoms.get_potential_energy()
    psi4.geometry(as_text(atoms))
    psi4.set_options({"basis": "sto-3g"} | SMALL_GRID)
    gradient = psi4.gradient("elda", state=SINGLET).np
    assert np.abs(gradient).max() * units.Hartree / units.Bohr < 0.05


@pytest.mark.filterwarnings("ignore:S1 is")
def test_dynamics_on_s1_keeps_its_energy_to_second_order_in_the_time_step():
    errors = []
    for time_step, steps in ((0.5, 4), (0.25, 8)):
        atoms = formaldehyde()
        start = atoms.get_total_energy()
        VelocityVerlet(atoms, time_step * units.fs).run(steps)
        errors.append(atoms.get_total_energy() - start)
    assert abs(errors[1]) < 0.01 * atoms.get_kinetic_energy()
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_a_missing_ase_is_named_with_its_pip_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "ase", None)
    monkeypatch.delitem(sys.modules, "psi4_elda.ase")
    monkeypatch.delattr(psi4_elda, "ase")
    with pytest.raises(InstallationError, match="pip install ase"):
        psi4_elda.ase.Calculator()

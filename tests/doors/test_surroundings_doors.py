"""Surroundings through Psi4's driver, QCEngine, the command line and scans, and what is stored."""

import argparse
import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import psi4
import pytest
import qcengine
from ase import Atoms
from molecules import ROOT, SMALL_GRID, WATER

import psi4_elda
from psi4_elda import CheckpointError, EldaWarning, InputError, UnsupportedError, run
from psi4_elda.cli import keywords, main

BOHR = 0.529177210903
FIXED = "\nno_com\nno_reorient"
HYDROGEN = "H 0.1 0.2 0.3\nH 0.4 0.5 0.9"
TRIPLET = "triplet homo -> lumo"
CHARGES = [[0.4, 1.5, 2.9, 4.4], [-0.8, -3.3, 1.0, 2.9]]
FIELD = [0.003, -0.004, 0.01]
PERTURB = {"perturb_h": True, "perturb_with": "dipole", "perturb_dipole": [-0.003, 0.004, -0.01]}


@pytest.fixture(autouse=True)
def small(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    psi4.set_options({"basis": "sto-3g"} | SMALL_GRID)
    yield
    vars(psi4.core).pop("EXTERN", None)


def set_extern(rows):
    potential = psi4.core.ExternalPotential()
    potential.addCharge(9, 9, 9, 9)
    potential.clear()
    for row in rows:
        potential.addCharge(*row)
    psi4.core.set_global_option_python("EXTERN", potential)


def both_gradients(molecule):
    """The energy and gradient by Psi4's own Hartree-Fock, and by ours."""
    psi4.set_options({"scf_type": "pk", "d_convergence": 1e-9})
    psi4.core.clean()
    ours, ours_wfn = psi4.gradient("elda", xc="hf", molecule=molecule, return_wfn=True)
    psi4.core.clean()
    theirs, their_wfn = psi4.gradient("scf", molecule=molecule, return_wfn=True)
    psi4.core.clean()
    assert ours_wfn.energy() == pytest.approx(their_wfn.energy(), abs=1e-7)
    assert ours.np == pytest.approx(theirs.np, abs=1e-6)
    return ours_wfn.elda


@pytest.mark.skipif(not psi4.__version__.startswith("1.3"), reason="later SCFs ignore EXTERN")
@pytest.mark.parametrize(("units", "scale"), [("angstrom", 1 / BOHR), ("bohr", 1)])
def test_extern_is_read_as_psi4s_scf_reads_it(units, scale):
    set_extern(CHARGES)
    text = "O 0 0 0\nH 0 1.1 0.8\nH 0.1 -1.1 0.8"
    result = both_gradients(psi4.geometry(f"{text}\nunits {units}\nsymmetry c1"))
    assert result.surroundings.charge_positions == pytest.approx(np.array(CHARGES)[:, 1:] * scale)
    with pytest.raises(InputError, match="given twice"):
        run(WATER, charges=CHARGES)


def test_extern_that_cannot_be_read_is_refused():
    from psi4_elda.engine import outside

    set_extern(CHARGES)
    outside._added.clear()  # as if they had been added before the import
    with pytest.raises(UnsupportedError, match="EXTERN"):
        run(WATER)


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        (PERTURB, FIELD),
        ({"perturb_h": True, "perturb_with": "dipole_y", "perturb_magnitude": 0.01}, [0, -0.01, 0]),
    ],
)
def test_perturb_h_is_read_as_psi4s_scf_reads_it(settings, field):
    psi4.set_options(settings)
    hydroxide = "-1 1\nO 0.3 0.2 0.1\nH 0.9 0.7 0.6\nsymmetry c1"
    result = both_gradients(psi4.geometry(hydroxide + FIXED))
    assert result.surroundings.field == pytest.approx(field)
    assert not [warning for warning in result.warnings if "PERTURB" in warning]


def test_the_driver_takes_keywords_and_options(printed):
    molecule = psi4.geometry(HYDROGEN + FIXED)
    expected = run(HYDROGEN, states=TRIPLET, solvent="MeCN", charges=CHARGES, field=FIELD)
    psi4.set_options({"elda__solvent": "MeCN", "elda__field": FIELD})
    energy = psi4.energy("elda", molecule=molecule, state=TRIPLET, external_potentials=CHARGES)
    state = expected.states[0]
    assert energy == pytest.approx(state.energy, abs=1e-9)
    assert psi4.variable("ELDA SOLVENT ENERGY") == pytest.approx(state.energy_terms["solvent"])
    shift = psi4.variable("ELDA ROOT 0 -> ROOT 1 SOLVENT SHIFT")
    assert shift == pytest.approx(state.solvent_shift)
    assert "Solvation: absorption" in printed()
    assert not psi4.core.has_variable("ELDA ROOT 0 -> ROOT 1 EMISSION ENERGY")

    _, found = psi4.gradient(
        "elda", molecule=molecule, state=TRIPLET, charges=CHARGES, return_wfn=True, output="out"
    )
    assert found.elda.surroundings.solvation == "equilibrium"
    emission = psi4.variable("ELDA ROOT 0 -> ROOT 1 EMISSION ENERGY")
    assert emission == found.elda.states[0].emission_energy < state.excitation_energy
    assert psi4.variable("ELDA CHARGE GRADIENT").np == pytest.approx(
        np.array(found.elda.charge_gradient)
    )
    assert psi4_elda.load("out/result.json") == found.elda


@pytest.mark.slow
def test_an_optimisation_turns_the_molecule_into_the_field():
    """It starts in C2v, of which the field leaves a mirror."""
    molecule = psi4.geometry(WATER + FIXED)
    field = np.array([0, 0.03, 0.03])
    psi4.set_options({"geom_maxiter": 100})
    _, found = psi4.optimize("elda", molecule=molecule, field=field, return_wfn=True)
    dipole = np.array(found.elda.ground.dipole)
    assert dipole @ field / np.linalg.norm(dipole) / np.linalg.norm(field) > 0.995
    assert not psi4.core.has_option_changed("OPTKING", "OPT_COORDINATES")


@pytest.mark.slow
def test_a_hessian_among_charges_keeps_shifts_and_turns():
    def gradient(geometry):
        molecule = psi4.core.Molecule.from_arrays(
            elem=["H", "H"], geom=geometry, units="Bohr", fix_com=True, fix_orientation=True
        )
        return psi4.gradient("elda", molecule=molecule, charges=charges).np.ravel()

    charges = [[1.0, 0, 2.5, 1.0]]
    molecule = psi4.geometry("H 0 0 0\nH 0 0.1 0.72" + FIXED)
    with pytest.warns(psi4_elda.EldaWarning, match="no stationary point"):
        _, found = psi4.frequency("elda", molecule=molecule, charges=charges, return_wfn=True)
    assert list(found.frequency_analysis["TRV"].data).count("V") == 6
    centre = molecule.geometry().np
    step = 1e-3 * np.tile([0.6, 0.8, 0.3], (2, 1))  # a shift of the whole molecule
    expected = (gradient(centre + step) - gradient(centre - step)) / 2
    assert np.abs(expected).max() > 1e-6
    assert found.hessian().np @ step.ravel() == pytest.approx(expected, abs=5e-8)


@pytest.mark.slow
def test_a_task_is_computed_in_its_own_frame():
    geometry = np.array([[0.1, 0.2, 0.3], [0.7, 0.9, 1.4]])
    keywords = {
        "state": TRIPLET,
        "solvent": "water",
        "function_kwargs": {"external_potentials": CHARGES},
    }
    task = {
        "molecule": {"symbols": ["H", "H"], "geometry": geometry},
        "driver": "gradient",
        "model": {"method": "elda", "basis": "sto-3g"},
        "keywords": keywords | PERTURB | SMALL_GRID,
    }
    config = {"ncores": 1, "memory": 1}
    done = qcengine.compute(task, "psi4_elda", raise_error=True, task_config=config)
    molecule = psi4.geometry("H .1 .2 .3\nH .7 .9 1.4\nunits bohr" + FIXED)
    expected, found = psi4.gradient(
        "elda",
        molecule=molecule,
        state=TRIPLET,
        solvent="water",
        charges=CHARGES,
        field=FIELD,
        return_wfn=True,
    )
    assert done.return_result == pytest.approx(expected.np, abs=1e-7)
    assert psi4_elda.load(done.extras["psi4_elda"]).surroundings == found.elda.surroundings
    on_charges = np.reshape(done.extras["qcvars"]["ELDA CHARGE GRADIENT"], (-1, 3))
    assert on_charges == pytest.approx(np.array(found.elda.charge_gradient), abs=1e-7)


@pytest.mark.slow
def test_the_command_line_and_a_sweeps_folder(tmp_path, capsys):
    for name in "ab":
        (tmp_path / f"{name}.xyz").write_text(f"2\n\n{HYDROGEN}\n")
    (tmp_path / "q.txt").write_text("0.4 1 2 3\n")
    words = "run a.xyz b.xyz --basis sto-3g --triplets 1 --workers 1 --threads 1 --charges q.txt"
    words += (
        " --field 0 -1e-3 0.01 --solvent epsilon=4,refractive_index=1.4 --solvation equilibrium"
    )
    assert main(words.split()) == 0
    with (tmp_path / "results/run/summary.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["label"] == TRIPLET)
    psi4.core.clean_options()
    expected = run(
        HYDROGEN,
        "sto-3g",
        TRIPLET,
        charges=[[0.4, 1 / BOHR, 2 / BOHR, 3 / BOHR]],
        field=[0, -1e-3, 0.01],
        solvent={"epsilon": 4, "refractive_index": 1.4},
        solvation="equilibrium",
    )
    assert float(row["energy_hartree"]) == pytest.approx(expected.states[0].energy, abs=1e-7)
    emission = expected.states[0].emission_energy * 27.211386
    assert float(row["emission_energy_ev"]) == pytest.approx(emission, abs=1e-4)
    assert row["surroundings"] == str(expected.surroundings)
    (tmp_path / "q.txt").write_text("0.5 1 2 3\n")
    assert main(words.split()) == 2
    assert "Choose another folder" in capsys.readouterr().err


def test_the_flags(tmp_path):
    (tmp_path / "q.txt").write_text("units bohr\n0.4 1 2 3\n")
    words = "--charges q.txt --field 0 -1e-3 0.01 --solvent epsilon=4,refractive_index=1.4"
    keywords.add_arguments(parser := argparse.ArgumentParser())
    assert keywords.from_arguments(parser.parse_args(words.split())) == {
        "charges": [[0.4, 1, 2, 3]],
        "field": [0, -1e-3, 0.01],
        "solvent": {"epsilon": 4, "refractive_index": 1.4},
    }


def test_a_checkpoint_tells_surroundings_apart():
    base = {"solvent": "water", "field": FIELD, "charges": CHARGES}
    first = run(HYDROGEN, states=TRIPLET, checkpoint="kept", **base)
    same = {"solvent": {"epsilon": 78.355, "refractive_index": 1.3328}}
    again = run(HYDROGEN, states=TRIPLET, checkpoint="kept", **base | same)
    assert again.states[0].energy == first.states[0].energy
    assert again.fock_builds < first.fock_builds
    for change in (
        dict.fromkeys(base),
        {"solvent": "methanol"},
        {"solvation": "equilibrium"},
        {"field": [0.003, -0.004, 0.01000001]},
        {"charges": CHARGES[:1]},
    ):
        with pytest.raises(CheckpointError, match="another solvent, solvation, field or"):
            run(HYDROGEN, states=TRIPLET, checkpoint="kept", **base | change)


def test_a_scan_tells_surroundings_apart(tmp_path):
    molecules = [f"H 0 0 1\nH 0 0 {z}" for z in (1.7, 1.8)]
    energies = []
    for field in ([0, 0, 0.05], [0.05, 0, 0]):
        results = psi4_elda.scan(molecules, states=[TRIPLET], field=field, output="scan")
        energies.append(results[1].states[0].energy)
        assert energies[-1] == pytest.approx(
            run(molecules[1], None, TRIPLET, field=field).states[0].energy, abs=1e-8
        )
        assert results[1].ground.energy == pytest.approx(
            run(molecules[1], field=field).ground.energy, abs=1e-8
        )
        assert results[1].surroundings.field == tuple(field)
    assert "a field of (0.05, 0, 0) au" in (tmp_path / "scan/scan.txt").read_text()


def test_following_into_and_out_of_a_solvent():
    solvated = run(WATER, follow=run(WATER, states=TRIPLET), solvent="water")
    direct = run(WATER, states=TRIPLET, solvent="water")
    assert solvated.states[0].energy == pytest.approx(direct.states[0].energy, abs=1e-6)
    (warning,) = run(WATER, follow=solvated).warnings
    assert "followed from water" in warning


def test_a_charge_inside_the_molecule_is_warned_of():
    (warning,) = run(HYDROGEN, charges=[[0.1, 0.2, 0.4, -0.3]]).warnings
    assert "Are the positions in bohr?" in warning


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"charges": [*CHARGES, [-23, 0, 0, 30]]}, "Point charge 3 is -23 e"),
        ({"field": [3, 0, 4]}, "The field is 5 au"),
        ({"options": PERTURB | {"perturb_dipole": [0, 5, 0]}}, "The field is 5 au"),
    ],
)
def test_implausible_surroundings_are_warned_of_at_every_door(keywords, message):
    atoms = Atoms("He", calculator=psi4_elda.ase.Calculator(**keywords))
    psi4.geometry("He 0 0 0" + FIXED)
    doors = [
        lambda: run("He 0 0 0", **keywords),
        lambda: psi4_elda.scan(["He 0 0 0"], **keywords)[0],
        lambda: psi4.energy("elda", return_wfn=True, **keywords)[1].elda,
        lambda: atoms.get_potential_energy() and atoms.calc.elda,
    ]
    for door in doors:
        with pytest.warns(EldaWarning, match=message):
            result = door()
        assert message in result.describe()


def test_the_command_line_warns_of_an_implausible_charge(tmp_path, capsys):
    (tmp_path / "he.xyz").write_text("He 0 0 0")
    (tmp_path / "q.txt").write_text("23 0 30 1")
    assert main(["run", "he.xyz", "--basis", "sto-3g", "--charges", "q.txt"]) == 0
    assert "Point charge 1 is 23 e" in capsys.readouterr().out
    assert not run("He 0 0 0", charges=CHARGES, field=FIELD).warnings


def test_old_files_open_as_the_gas_phase():
    data = ROOT / "tests" / "data"
    paths = [data / "result-v1.json", *data.glob("a469698/result*.json")]
    assert len(paths) > 1
    for path in paths:
        assert "surroundings" not in json.loads(path.read_text())
        result = psi4_elda.load(path)
        assert (result.surroundings, result.ground.emission_energy) == (None, None)


@pytest.mark.slow
def test_an_input_file(tmp_path):
    (tmp_path / "job.dat").write_text(
        f"import psi4_elda\nmolecule {{\n{HYDROGEN}{FIXED}\n}}\n"
        f"set elda {{\nsolvent DCM\nfield {FIELD}\ncharges {CHARGES}\n}}\n"
        "print(energy('elda/sto-3g'))\nclean_options()\nprint(energy('elda/sto-3g'))\n"
    )
    command = [Path(sys.executable).with_name("psi4"), "job.dat"]
    energies = list(map(float, subprocess.check_output(command, text=True).split()))
    psi4.core.clean_options()
    inside = run(HYDROGEN, "sto-3g", solvent="DCM", field=FIELD, charges=CHARGES)
    expected = [inside.ground.energy, run(HYDROGEN, "sto-3g").ground.energy]
    assert energies == pytest.approx(expected, abs=1e-7)

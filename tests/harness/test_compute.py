"""qcengine.compute(task, "psi4_elda")"""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import numpy as np
import psi4
import psutil
import pytest
import qcengine
from molecules import ROOT, SMALL_GRID
from scipy.spatial.transform import Rotation

import psi4_elda
from psi4_elda.reading.schema import read_task, specification
from psi4_elda.reading.text import TextFile

GEOMETRY = np.array([[0, 0, 0], [0, 1.43, 1.11], [0, -1.43, 1.11]])
SHIFT = np.array([1, -2, 0.5])
TRIPLET = "triplet homo -> lumo"
CONFIG = {"ncores": 1, "memory": 1}


def task(driver="energy", geometry=GEOMETRY, basis="6-31g", molecule=(), **keywords):
    return {
        "molecule": {"symbols": ["O", "H", "H"], "geometry": geometry, **dict(molecule)},
        "driver": driver,
        "model": {"method": "elda", "basis": basis},
        "keywords": keywords,
    }


def compute(given, **config):
    return qcengine.compute(given, "psi4_elda", task_config=CONFIG | config)


def fixed(geometry, header="", symbols="OHH"):
    atoms = "\n".join(f"{s} {x} {y} {z}" for s, (x, y, z) in zip(symbols, geometry, strict=True))
    return f"{header}\n{atoms}\nunits bohr\nno_com\nno_reorient"


def test_an_energy_with_flat_options_equals_that_of_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = task(state=TRIPLET, singlets=1, SCF_TYPE="pk", options=SMALL_GRID)
    done = compute(given | {"extras": {"mine": 1}})
    options = SMALL_GRID | {"scf_type": "pk"}
    direct = psi4_elda.run(fixed(GEOMETRY), "6-31g", TRIPLET, singlets=1, options=options)
    assert done.schema_version == 1 and done.extras["mine"] == 1
    assert done.return_result == pytest.approx(direct.states[0].energy, abs=1e-8)
    assert done.properties.return_energy == done.return_result
    stored = psi4_elda.load(done.extras["psi4_elda"])
    assert [s.label for s in stored.states] == [TRIPLET, "singlet homo -> lumo"]
    excitation = done.extras["qcvars"]["ELDA ROOT 0 -> ROOT 2 EXCITATION ENERGY"]
    assert excitation == pytest.approx(direct.states[1].excitation_energy, abs=1e-8)
    assert "eLDA states" in done.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not find_spec("qcelemental.models.v2"), reason="no QCSchema v2 here")
def test_the_version_2_example():
    done = compute(json.loads((ROOT / "input_files/tasks/oxygen_singlet_v2.json").read_text()))
    result = psi4_elda.load(done.extras["psi4_elda"])
    assert done.schema_version == 2
    assert done.return_result == result.states[0].energy > result.ground.energy
    assert (done.properties.calcinfo_nalpha, done.properties.calcinfo_nbeta) == (9, 7)


def test_a_gradient_is_in_the_frame_and_order_of_the_task():
    moved = Rotation.random(random_state=3).apply(GEOMETRY[[1, 0, 2]]) + SHIFT
    molecule = {"symbols": ["H", "O", "H"]}
    done = compute(task("gradient", moved, molecule=molecule, state=TRIPLET))
    assert done.extras["psi4_elda"]["molecule"]["point_group"] == "C2v"
    in_psi4 = psi4.geometry(fixed(moved, symbols="HOH"))
    expected = psi4.gradient("elda/6-31g", molecule=in_psi4, state=TRIPLET).np
    assert abs(expected).min() > 1e-3
    assert done.return_result == pytest.approx(expected, abs=2e-5)


def test_the_dipoles_of_an_ion_are_about_the_origin_of_the_task():
    moved = Rotation.random(random_state=5).apply(GEOMETRY) + SHIFT
    state, ion = "doublet homo-1 -> homo", {"molecular_charge": 1}
    done = compute(task("properties", moved, molecule=ion, state=state))
    expected = psi4_elda.run(fixed(moved, "1 2"), "6-31g", state).states[0]
    result = psi4_elda.load(done.extras["psi4_elda"])
    assert np.array(result.molecule.geometry) == pytest.approx(moved, abs=1e-7)
    assert done.return_result["dipole"] == pytest.approx(expected.dipole, abs=2e-4)
    assert np.abs(result.states[0].transition_dipole) == pytest.approx(
        np.abs(expected.transition_dipole), abs=2e-4
    )
    assert done.return_result["excitation_energies"] == [result.states[0].excitation_energy]


def test_cores_memory_and_scratch_are_honoured(tmp_path):
    done = compute(
        task(), ncores=2, memory=0.75, scratch_directory=str(tmp_path), scratch_messy=True
    )
    assert "Threads      = 2" in done.stdout
    assert done.provenance.memory == 0.75
    assert [path.read_text() for path in tmp_path.glob("*/psi4.out")] == [done.stdout]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (task() | {"model": {"method": "b3lyp", "basis": "sto-3g"}}, "Unknown method 'b3lyp'"),
        (task(basis=None), "needs a basis"),
        (task() | {"protocols": {"wavefunction": "all"}}, "No wavefunction"),
        (task() | {"protocols": {"error_correction": {"policies": {"a": True}}}}, "Remove a from"),
        (task(maxiter=5, options={"maxiter": 6}), "given twice"),
        (task(singlet=2), "Did you mean 'singlets'"),
        (task(scf_typ="pk"), "Did you mean 'SCF_TYPE'"),
        (task("gradient", singlets=2), "of one state"),
    ],
)
def test_input_errors(given, cause):
    error = compute(given).error
    assert error.error_type == "input_error"
    assert cause in error.error_message


def test_resource_errors(tmp_path):
    small = compute(task(), memory=0.001, scratch_directory=str(tmp_path)).error
    assert small.error_type == "resource_error" and "needs at least" in small.error_message
    assert not list(tmp_path.iterdir())
    missing = compute(task(), scratch_directory=str(tmp_path / "absent")).error
    assert missing.error_type == "resource_error" and "scratch" in missing.error_message


def test_a_convergence_error():
    error = compute(task(maxiter=1)).error
    assert error.error_type == "convergence_error"
    if qcengine.__version__.lstrip("v").startswith("0.3"):
        # It drops the extras unless it raises. Psi4 1.9 and 1.10 come with such a version.
        with pytest.raises(qcengine.exceptions.ConvergenceError) as raised:
            qcengine.compute(task(maxiter=1), "psi4_elda", raise_error=True, task_config=CONFIG)
        error = raised.value
    assert "@eLDA iter" in error.extras["stdout"]


@pytest.mark.parametrize(
    ("number", "kind"), [(signal.SIGSEGV, "random_error"), (signal.SIGKILL, "resource_error")]
)
def test_a_crash_ends_only_the_task(tmp_path, number, kind):
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(compute, task(), scratch_directory=str(tmp_path), retries=0)
        while not running.done():
            for child in psutil.Process().children():
                try:
                    if "psi4_elda.harness.worker" in child.cmdline():
                        os.kill(child.pid, number)
                except (psutil.Error, ProcessLookupError):
                    continue
    error = running.result().error
    assert error.error_type == kind and f"signal {number.value}" in error.error_message
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_geometric_optimises_an_excited_state(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    state, axis = "singlet homo -> lumo", np.array([2, 1, 2]) / 3
    specification = task("gradient", state=state)
    del specification["molecule"]
    done = qcengine.compute(
        {
            "initial_molecule": {"symbols": ["C", "O"], "geometry": [0, 0, 0, *(2.3 * axis)]},
            "input_specification": specification,
            "keywords": {"program": "psi4_elda"},
        },
        "geometric",
        raise_error=True,
        task_config={"ncores": 1, "memory": 1},
    )
    bond = done.final_molecule.measure([0, 1])
    shorter, at, longer = (
        psi4_elda.run(f"C 0 0 0\nO 0 0 {bond + step}\nunits bohr", "6-31g", state).states[0].energy
        for step in (-0.005, 0, 0.005)
    )
    assert abs(bond - 2.3) > 0.02
    assert done.energies[-1] == pytest.approx(at, abs=1e-6)
    assert at < min(shorter, longer)


def test_a_hessian_is_in_the_frame_of_the_task():
    ends = np.array([[0, 0, 0], [1.0, 0.5, 1.0]]) + SHIFT
    given = task("hessian", ends, molecule={"symbols": ["H", "H"]}, FINDIF__POINTS=5)
    expected = psi4.hessian("elda/6-31g", molecule=psi4.geometry(fixed(ends, symbols="HH"))).np
    assert abs(expected).min() > 1e-2
    assert compute(given).return_result == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("name", ["water B3LYP/6-31G", "water\0", "../" * 90])
def test_a_molecules_name_reaches_no_path(name):
    done = compute(task(basis="sto-3g", molecule={"name": name}, scf_type="disk_df"))
    expected = psi4_elda.run(fixed(GEOMETRY), "sto-3g").ground.energy
    assert done.return_result == pytest.approx(expected, abs=1e-7)
    assert done.molecule.name == name


def test_the_results_molecule_has_the_charge_that_was_computed():
    molecule = compute(task(basis="sto-3g", charge=1)).molecule
    assert (molecule.molecular_charge, molecule.molecular_multiplicity) == (1, 2)
    assert molecule.fragment_charges == [1]


def test_a_fresh_process_and_its_children_find_the_program(tmp_path):
    (tmp_path / "task.json").write_text(json.dumps(task(geometry=GEOMETRY.ravel().tolist())))
    tools = os.path.dirname(sys.executable)
    child = f"{tools}/qcengine run psi4_elda task.json --ncores 1 --memory 1"
    command = [sys.executable, "-m", "psi4_elda", "exec", "sh", "-c", child]
    done = json.loads(subprocess.check_output(command, cwd=tmp_path))
    expected = psi4_elda.run(fixed(GEOMETRY), "6-31g").ground.energy
    assert done["return_result"] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("version", [1, 2] if find_spec("qcelemental.models.v2") else [1])
@pytest.mark.parametrize(
    ("protocol", "names"), [("input", {"input"}), ("all", {"input", "psi4.out", "result.json"})]
)
def test_native_files_and_stdout_follow_their_protocols(version, protocol, names):
    given = task(basis="sto-3g") | {"protocols": {"native_files": protocol, "stdout": False}}
    if version == 2:
        given = {"molecule": given.pop("molecule"), "specification": given}
    done = compute(given)
    assert (done.schema_version, done.stdout, set(done.native_files)) == (version, None, names)
    kept = read_task(TextFile("input", done.native_files["input"]))
    assert specification(kept)["model"] == {"method": "elda", "basis": "sto-3g"}
    result = psi4_elda.load(json.loads(done.serialize("json")))
    assert result.ground.energy == done.return_result
    if protocol == "all":
        assert "eLDA states" in done.native_files["psi4.out"]
        assert psi4_elda.load(json.loads(done.native_files["result.json"])) == result

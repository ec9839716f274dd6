"""Scans, emission runs and sweeps never take another job's numbers for their own."""

import json
import shutil
import warnings
from pathlib import Path

import psi4
import pytest
from molecules import SMALL_GRID
from released import EMISSION, RELEASED, SCANS

from psi4_elda import CheckpointError, EldaWarning, StateError, emission, load, run, scan
from psi4_elda.cli import main
from psi4_elda.engine import runtime
from psi4_elda.jobs.emission import cycle, walking
from psi4_elda.results.folders import locked
from psi4_elda.workflow.surface import Surface

HYDROGENS = [f"H 0 0 0\nH 0 0 {bond}" for bond in (0.7, 0.8, 0.9)]
TRIPLET = "triplet homo -> lumo"
TINY_GRID = EMISSION["options"]


@pytest.fixture(autouse=True)
def in_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_basis(name, exponent):
    shells = "".join(f"S 1 1.00\n{value} 1.0\n" for value in (exponent, 0.2))
    Path(f"{name}.gbs").write_text(f"spherical\n****\nH 0\n{shells}****\n")


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def without(paths, *keys):
    """Make files look like those of release 0.4."""
    for path in paths:
        stored = json.loads(path.read_text())
        path.write_text(json.dumps({key: stored[key] for key in stored if key not in keys}))


@pytest.fixture
def ground_only(monkeypatch):
    """An emission run that relaxes S0 alone, and returns its energy and warnings."""
    monkeypatch.setattr(cycle, "_attempted", lambda *_: None)
    monkeypatch.setattr(cycle.Emission, "write", lambda *_: None)

    def relax(basis="sto-3g", options=(), **keywords):
        options = TINY_GRID | dict(options)
        with pytest.warns(EldaWarning):  # of the missing states
            return emission(
                HYDROGENS[0], basis, options=options, output="out", progress=False, **keywords
            )

    return relax


def test_a_folder_in_use_is_refused_by_every_door(capsys):
    with locked(Path("out")):
        with pytest.raises(CheckpointError, match="in use"):
            scan(HYDROGENS, "sto-3g", TRIPLET, output="out")
        with pytest.raises(CheckpointError, match="in use"):
            emission(**EMISSION, output="out")
        assert main(["ip", "--atoms", "He", "--basis", "sto-3g", "--output", "out"]) == 2
        assert "in use" in capsys.readouterr().err
        assert [path.name for path in Path("out").iterdir()] == [".lock"]


def test_an_emission_holds_its_folder_before_its_first_step(monkeypatch):
    def second_run(*_):
        emission(**EMISSION, solvent="water", output="out")

    monkeypatch.setattr(Surface, "step", second_run)
    with pytest.raises(CheckpointError, match="in use"):
        emission(**EMISSION, output="out")


def test_emission_steps_say_whose_they_are(ground_only, monkeypatch):
    made = ground_only()
    Path("out/steps/checkpoint.json").unlink()
    before = contents("out")
    monkeypatch.setattr(Surface, "step", None)
    job = {"options": TINY_GRID, "output": "out", "xc": "pbe0"}
    with pytest.raises(CheckpointError, match=r"S0-0001\.json was made with another solvent"):
        emission(HYDROGENS[0], "sto-3g", solvent="water", **job)
    with pytest.raises(CheckpointError, match="another functional"):
        emission(HYDROGENS[0], "sto-3g", **job)
    assert contents("out") == before
    assert ground_only() == made


def test_a_released_emission_folder_is_trusted_only_with_its_own_manifest():
    shutil.copytree(RELEASED / "emission", "out")
    Path("out/steps/checkpoint.json").unlink()
    with pytest.raises(CheckpointError, match="has lost its"):
        emission(**EMISSION, xc="pbe0", output="out")
    # Release 0.4 wrote a new manifest at this point.
    job = {key: EMISSION[key] for key in ("molecule", "basis", "options")}
    run(**job, xc="pbe0", checkpoint="other")
    shutil.copy("other/checkpoint.json", "out/steps")
    with pytest.raises(CheckpointError, match="another functional or solvent"):
        emission(**EMISSION, xc="pbe0", output="out")


def test_an_emission_notices_an_edited_fitting_basis(ground_only):
    options = {"df_basis_scf": "fitting"}
    write_basis("fitting", 1.0)
    made = ground_only(options=options)
    write_basis("fitting", 1.5)
    with pytest.raises(CheckpointError, match="basis set's file"):
        emission(HYDROGENS[0], "sto-3g", options=TINY_GRID | options, output="out")
    without(Path("out/steps").glob("S0*"), "identity", "inputs")
    again = ground_only(options=options)
    assert abs(again.ground.result.ground.energy - made.ground.result.ground.energy) > 1e-4
    assert list(Path("out/steps").glob("S0-0001.json.revision-*"))


def test_a_resumed_emission_keeps_its_warnings(ground_only, monkeypatch):
    options = {"scf_type": "cd"}
    made = ground_only(options=options)
    assert any("Finite differences were taken" in text for text in made.warnings)
    monkeypatch.setattr(Surface, "step", None)
    assert ground_only(options=options).warnings == made.warnings
    without(Path("out/steps").glob("S0*"), "identity", "inputs", "warnings")
    assert "Finite differences were taken" in ground_only(options=options).warnings[0]


def test_a_hessian_is_taken_again_with_another_step(ground_only):
    (fine,) = ground_only(frequencies=True).ground.frequencies
    (coarse,) = ground_only(frequencies=True, options={"disp_size": 0.2}).ground.frequencies
    assert abs(coarse / fine - 1) > 0.01


def test_a_first_step_on_another_promotion_is_not_reused(monkeypatch):
    """As when S1 has come to be led by another promotion than the stored steps relaxed."""
    folder = shutil.copytree(RELEASED / "emission-stopped", Path("out"))
    path = folder / "steps/S1-0001.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"label": "singlet homo-3 -> lumo"}))

    def stop(walk, geometry, name):
        raise KeyboardInterrupt(name)

    monkeypatch.setattr(walking.Walk, "_computed", stop)
    with pytest.raises(KeyboardInterrupt, match="S1-0001"):
        emission(**EMISSION, output=folder)


@pytest.mark.parametrize("edited", ["orbital", "fitting"])
@pytest.mark.parametrize("is_released", [False, True])
def test_a_scan_notices_an_edited_basis_file(edited, is_released):
    job = {"basis": "orbital", "states": TRIPLET}
    job["options"] = SMALL_GRID | {"df_basis_scf": "fitting"}
    write_basis("orbital", 1.0)
    write_basis("fitting", 1.0)
    (old,) = scan(HYDROGENS[:1], output="out", **job)
    if is_released:
        without(Path("out/points").iterdir(), "identity")
    write_basis(edited, 1.5)
    with pytest.warns(EldaWarning, match="your own basis" if is_released else "basis set's file"):
        (new,) = scan(HYDROGENS[:1], output="out", **job)
    assert new.ground.energy == pytest.approx(run(HYDROGENS[0], **job).ground.energy, abs=1e-9)
    assert abs(new.ground.energy - old.ground.energy) > 1e-4
    assert old in [load(path) for path in Path("out").rglob("0001.json*")]


def test_a_scan_knows_a_basis_block_by_its_content():
    job = {"states": TRIPLET, "options": SMALL_GRID, "output": "out"}
    psi4.basis_helper("assign 6-31g")
    scan(HYDROGENS[:1], **job)
    before = contents("out/points")
    psi4.basis_helper("assign 6-31g")  # under a new random name
    scan(HYDROGENS[:1], **job)
    assert contents("out/points") == before
    psi4.basis_helper("assign 3-21g")
    with pytest.warns(EldaWarning, match="basis set's file"):
        scan(HYDROGENS[:1], **job)


def test_a_scan_notices_an_edited_ecp():
    library = Path(psi4.core.get_datadir(), "basis", "def2-svp.gbs").read_text()
    job = {"basis": "edited", "options": TINY_GRID | {"scf_type": "pk"}, "output": "out"}
    Path("edited.gbs").write_text(library)
    (old,) = scan(["Sr"], **job)
    start = library.upper().index("SR-ECP")
    ecp = library[start:].replace("135.479", "136.479", 1)
    Path("edited.gbs").write_text(library[:start] + ecp)
    with pytest.warns(EldaWarning, match="basis set's file"):
        (new,) = scan(["Sr"], **job)
    assert abs(new.ground.energy - old.ground.energy) > 1e-4


@pytest.mark.parametrize("is_released", [False, True])
def test_a_scan_of_another_molecule_leaves_no_mixture(is_released):
    if is_released:
        shutil.copytree(RELEASED / "scan-promotions", "out")
    else:
        scan(**SCANS["promotions"], output="out")
    before = contents("out")
    with pytest.raises(StateError):
        scan(HYDROGENS[:1], "sto-3g", "triplet homo-5 -> lumo", output="out")
    assert contents("out") == before
    with pytest.warns(EldaWarning, match="now in out/former-1"):
        scan(HYDROGENS[:1], "sto-3g", TRIPLET, output="out", options=SMALL_GRID)
    assert [load(path).molecule.formula for path in Path("out/points").iterdir()] == ["H2"]
    assert sorted(contents("out/former-1").values()) == sorted(before.values())


def test_a_shorter_scan_keeps_the_later_points_unless_it_takes_another_way():
    job = {"basis": "sto-3g", "states": TRIPLET, "options": SMALL_GRID, "output": "out"}
    scan(HYDROGENS, **job)
    before = contents("out/points")
    with warnings.catch_warnings():
        warnings.simplefilter("error", EldaWarning)
        scan(HYDROGENS[:2], **job)
    assert contents("out/points") == before
    with pytest.warns(EldaWarning, match="another geometry"):
        scan(HYDROGENS[::2], **job)
    assert sorted(path.stem for path in Path("out/former-1/points").iterdir()) == ["0002", "0003"]


def test_points_of_another_psi4_are_used_with_a_warning(monkeypatch):
    job = {"basis": "sto-3g", "states": TRIPLET, "options": SMALL_GRID, "output": "out"}
    made = scan(HYDROGENS[:1], **job)
    monkeypatch.setattr(runtime, "VERSION", "9.0")
    with pytest.warns(EldaWarning, match="and this is 9.0"):
        assert scan(HYDROGENS[:1], **job) == made


def test_a_sweep_notices_an_edited_basis_file(capsys):
    Path("a.xyz").write_text(HYDROGENS[0])
    Path("unreadable.xyz").write_text("")  # a second file makes it a sweep
    words = "run a.xyz unreadable.xyz --basis mine --options scf_type=pk --files json --threads 1"
    task = Path("results/run/tasks/a.json")
    energies = []
    for exponent in (1.0, 1.5):
        write_basis("mine", exponent)
        main(words.split())
        energies.append(load(task).ground.energy)
    expected = run(HYDROGENS[0], "mine", options={"scf_type": "pk"}).ground.energy
    assert energies[1] == pytest.approx(expected, abs=1e-8)
    assert abs(energies[1] - energies[0]) > 1e-4
    without([task], "own_files")
    main(words.split())
    assert "did not record the content of your own basis" in capsys.readouterr().err

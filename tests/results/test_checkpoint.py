import json
import shutil
import signal
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
from molecules import C1, COPPER_DICHLORIDE, EV, ROOT, SMALL_GRID, WATER, in_ev

from psi4_elda import CheckpointError, EldaWarning, load, run
from psi4_elda.engine import runtime
from psi4_elda.session.model import EnergyModel
from psi4_elda.workflow.request import Request

JOB = {"basis": "6-31g", "singlets": 3, "compare": ["mom"], "options": SMALL_GRID}
# Dies as the third file is about to take its name.
KILLED = f"""
import os, pathlib, signal, sys, psi4_elda
rename = pathlib.Path.replace
def replace(path, target):
    if len(list(target.parent.glob("elda-*[0-9].npz"))) == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    rename(path, target)
pathlib.Path.replace = replace
psi4_elda.run({WATER!r}, checkpoint=sys.argv[1], **{JOB!r})
"""


RELEASED = ROOT / "tests" / "data" / "a469698"
PBE = {"name": "mine", "x_functionals": {"GGA_X_PBE": {}}, "c_functionals": {"GGA_C_PBE": {}}}
PBE_D2 = PBE | {"dispersion": {"type": "d2", "params": {"s6": 0.75, "alpha6": 20.0, "sr6": 1.1}}}


def energies(result):
    return [energy for state in result.states for energy in (state.energy, state.mom_energy)]


def as_of_release_0_4(path):
    """Return a file's arrays without its identity, so that the manifest alone says whose it is."""
    with np.load(path) as stored:
        return {name: stored[name] for name in stored if name not in ("identity", "ground_hash")}


def forbid_fock_builds(monkeypatch):
    monkeypatch.setattr(EnergyModel, "evaluate", lambda *_: pytest.fail("redid a state"))


def test_a_killed_run_resumes(tmp_path, printed, monkeypatch):
    folder = tmp_path / "saved"
    killed = subprocess.run(
        [sys.executable, "-c", KILLED, folder], cwd=tmp_path, capture_output=True
    )
    assert killed.returncode == -signal.SIGKILL
    resumed = run(WATER, checkpoint=folder, **JOB)
    assert printed().count("Read from the checkpoint") == 3
    assert "==> singlet homo -> lumo <==" not in printed()
    assert energies(resumed) == pytest.approx(energies(run(WATER, **JOB)), abs=1e-10)
    forbid_fock_builds(monkeypatch)
    assert run(WATER, checkpoint=folder, **JOB) == resumed


def test_a_checkpoint_opens_in_a_psi4_with_the_other_order_of_harmonics(tmp_path, monkeypatch):
    job = {"basis": "cc-pvdz", "checkpoint": tmp_path, "options": SMALL_GRID}
    labels = ["singlet homo -> lumo", "ionise O 1s"]
    made = run(WATER, states=labels, **job)
    # From m = 0, 1, -1, 2, -2 to m = -l ... l, for O's 3s 2p 1d and each H's 2s 1p.
    s, p, d = [0], [2, 0, 1], [4, 2, 0, 1, 3]
    rows = []
    for shell in (s, s, s, p, p, d, s, s, p, s, s, p):
        rows += [len(rows) + place for place in shell]
    manifest = json.loads((tmp_path / "checkpoint.json").read_text())
    basis = manifest["identity"]["basis"]
    basis["overlap sums"] = np.array(basis["overlap sums"])[rows].tolist()
    (tmp_path / "checkpoint.json").write_text(json.dumps(manifest))
    for path in tmp_path.glob("*.npz"):
        arrays = as_of_release_0_4(path)
        for name in {"coefficients", "orbital_coefficients"} & set(arrays):
            arrays[name] = arrays[name][rows]
        np.savez(path, **arrays)

    with monkeypatch.context() as patch:
        forbid_fock_builds(patch)
        opened = run(WATER, states=labels, **job)
    assert energies(opened) == energies(made)
    for state, expected in zip(opened.states, made.states, strict=True):
        assert state.dipole == pytest.approx(expected.dipole, abs=1e-9)

    # What is added to the folder takes the folder's order.
    (tmp_path / "ground.npz").unlink()
    remade = run(WATER, states=labels, **job)
    forbid_fock_builds(monkeypatch)
    assert run(WATER, states=labels, **job) == remade


def test_a_longer_search_builds_on_a_shorter_one(tmp_path):
    run(WATER, checkpoint=tmp_path, **JOB | {"singlets": 1})
    assert energies(run(WATER, checkpoint=tmp_path, **JOB)) == pytest.approx(
        energies(run(WATER, **JOB))
    )


def test_a_version_1_checkpoint_opens_whole(tmp_path, monkeypatch):
    data = ROOT / "tests" / "data"
    shutil.copytree(data / "checkpoint-v1", tmp_path / "saved")
    forbid_fock_builds(monkeypatch)
    expected = load(data / "result-v1.json").states
    labels = [state.label for state in expected]
    result = run(WATER, "sto-3g", labels, compare="mom", checkpoint=tmp_path / "saved")
    for state, stored in zip(result.states, expected, strict=True):
        assert (state.energy, state.mom_energy) == (stored.energy, stored.mom_energy)
        assert state.dipole == pytest.approx(stored.dipole, abs=1e-7)


@pytest.mark.parametrize(
    ("molecule", "change", "cause"),
    [
        (WATER.replace("0.587", "0.588"), {}, "molecule"),
        (WATER, {"charge": 2}, "molecule"),
        (WATER, {"basis": "3-21g"}, "basis"),
        (WATER + C1, {}, "point group"),
        (WATER, {"xc": "pw92"}, "functional"),
        (WATER, {"options": {}}, "grid"),
        (WATER, {"options": SMALL_GRID | {"scf_type": "pk"}}, "scf_type"),
        (WATER, {"options": SMALL_GRID | {"d_convergence": 1e-9}}, "convergence"),
        (WATER, {"options": SMALL_GRID | {"s_tolerance": 1e-8}}, "value of a Psi4 option"),
        (WATER, {"options": SMALL_GRID | {"ints_tolerance": 1e-9}}, "value of a Psi4 option"),
    ],
)
def test_another_calculations_checkpoint_is_refused_and_kept(tmp_path, molecule, change, cause):
    job = {"basis": "6-31g", "options": SMALL_GRID, "checkpoint": tmp_path}
    run(WATER, **job)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(CheckpointError, match=f"another {cause}"):
        run(molecule, **job | change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("ground.npz", "PK", "damaged"),
        ("checkpoint.json", "{", "not a checkpoint"),
        ("checkpoint.json", json.dumps({"format_version": 2, "identity": {}}), "Upgrade"),
    ],
)
def test_a_damaged_or_newer_checkpoint(tmp_path, name, content, message):
    run("He", "6-31g", checkpoint=tmp_path)
    (tmp_path / name).write_text(content)
    with pytest.raises(CheckpointError, match=message):
        run("He", "6-31g", checkpoint=tmp_path)


def test_a_checkpoint_knows_its_dispersion(tmp_path):
    job = {"basis": "sto-3g", "options": SMALL_GRID, "checkpoint": tmp_path}
    run(WATER, xc=PBE_D2, **job)
    stronger = {"type": "d2", "params": PBE_D2["dispersion"]["params"] | {"s6": 1.0}}
    for other in (PBE, PBE | {"dispersion": stronger}):
        with pytest.raises(CheckpointError, match="another definition of the functional"):
            run(WATER, xc=other, **job)


def test_a_setting_that_the_manifest_does_not_name_is_caught_by_the_energy(tmp_path, monkeypatch):
    """Here, another fitting basis in a file of the same name."""
    monkeypatch.setenv("PSIPATH", str(tmp_path))
    options = SMALL_GRID | {"df_basis_scf": "mine"}
    job = {"basis": "6-31g", "options": options, "checkpoint": tmp_path / "saved"}
    fitting = "spherical\n****\nHe 0\nS 1 1.00\n{} 1.0\n****\n".format
    (tmp_path / "mine.gbs").write_text(fitting(1.0))
    run("He", **job)
    (tmp_path / "mine.gbs").write_text(fitting(2.0))
    with pytest.raises(CheckpointError, match="moves its energy"):
        run("He", **job)


@pytest.mark.parametrize("version", ["1.0", None])
def test_the_states_of_another_psi4_are_converged_again_and_kept(tmp_path, version):
    """Its grid has other points under the same settings. Here another grid stands in for it."""
    labels = ["triplet homo -> lumo", "singlet homo-1 -> lumo", "singlet O 1s -> lumo"]
    job = {"basis": "6-31g", "states": labels, "xc": "pbe0", "compare": "mom"}
    saved, today = tmp_path / "saved", tmp_path / "today"
    run(WATER + C1, checkpoint=saved, options=SMALL_GRID | {"dft_radial_points": 30}, **job)
    fresh = run(WATER + C1, checkpoint=today, options=SMALL_GRID, **job)
    shutil.copy(today / "checkpoint.json", saved)
    for path in saved.glob("*.npz"):
        np.savez(path, **as_of_release_0_4(path))
    arrays = dict(np.load(saved / "ground.npz"))
    del arrays["psi4"]
    np.savez(saved / "ground.npz", **arrays, **({"psi4": version} if version else {}))
    before = {path.name: path.read_bytes() for path in saved.glob("*.npz")}

    with pytest.warns(EldaWarning, match="converged again"):
        resumed = run(WATER + C1, checkpoint=saved, options=SMALL_GRID, **job)
    assert energies(resumed) == pytest.approx(energies(fresh), abs=1e-6)
    for state, from_nothing in zip(resumed.states[:2], fresh.states, strict=False):
        assert state.fock_builds < from_nothing.fock_builds
    assert {path.name: path.read_bytes() for path in (saved / "former").iterdir()} == before
    assert run(WATER + C1, checkpoint=saved, options=SMALL_GRID, **job) == resumed


def test_every_keyword_is_known_to_the_checkpoint():
    """A new one fails here until it joins the identity, or is seen to define no stored energy."""
    in_identity = {"xc", "charge", "multiplicity", "options"}
    in_identity |= {"solvent", "solvation", "charges", "field", "has_external_potentials"}
    in_file_names = {"states", "core", "ensemble", "compare_xc", "pairs"}
    choosing = {"singlets", "triplets", "doubles", "doublets", "quartets", "coupled", "compare"}
    choosing |= {"exhaustive"}
    elsewhere = {"follow", "checkpoint", "output", "files"}
    assert {f.name for f in fields(Request)} == in_identity | in_file_names | choosing | elsewhere


@pytest.mark.parametrize("folder", ["checkpoint-pbe", "checkpoint-pbe-d2"])
@pytest.mark.parametrize("xc", [PBE, PBE_D2])
def test_a_released_checkpoint_never_gives_another_dispersions_energy(tmp_path, folder, xc):
    shutil.copytree(RELEASED / folder, tmp_path / "saved")
    job = {"basis": "sto-3g", "states": "triplet homo -> lumo", "xc": xc, "options": SMALL_GRID}
    resumed, fresh = run(WATER, checkpoint=tmp_path / "saved", **job), run(WATER, **job)
    assert resumed.ground.energy == pytest.approx(fresh.ground.energy, abs=1e-8)
    assert resumed.states[0].energy == pytest.approx(fresh.states[0].energy, abs=1e-8)


def test_a_released_hybrid_checkpoint_gives_todays_energies(tmp_path):
    shutil.copytree(RELEASED / "checkpoint-pbe0", saved := tmp_path / "saved")
    before = {path: path.read_bytes() for path in saved.glob("*.npz")}
    stored = load(RELEASED / "result-pbe0.json")
    labels = [state.label for state in stored.states]
    job = {"basis": "6-31g", "states": labels, "xc": "pbe0", "options": SMALL_GRID}
    resumed, fresh = run(WATER, checkpoint=saved, **job), run(WATER, **job)
    assert in_ev(resumed.states) == pytest.approx(in_ev(fresh.states), abs=1e-4)
    assert resumed.ground.fock_builds < fresh.ground.fock_builds
    # Another Psi4 than the one that made them has set them aside.
    kept = {path.read_bytes() for path in saved.rglob("*.npz")}
    assert kept >= set(before.values())
    # The singlet whose two orbitals share an irrep is the one that was defined otherwise.
    assert abs(resumed.states[2].energy - stored.states[2].energy) * EV > 0.003
    with pytest.raises(CheckpointError):
        run(WATER, checkpoint=saved, **job | {"xc": "b3lyp"})


def test_a_checkpoint_with_false_partners_is_made_anew(tmp_path):
    job = {"basis": "6-31g", "doublets": 3, "options": SMALL_GRID, "checkpoint": tmp_path}
    fresh = run(COPPER_DICHLORIDE, **job)
    arrays = dict(np.load(tmp_path / "ground.npz"))
    lumo = np.count_nonzero(arrays["orbital_occupations"])
    sets = arrays["orbital_degenerate_sets"]
    sets[lumo - 5 : lumo - 2] = sets[lumo - 5]  # σ and δ, as release 0.2 stored them
    np.savez(tmp_path / "ground.npz", **arrays)
    assert in_ev(run(COPPER_DICHLORIDE, **job).coupled) == pytest.approx(in_ev(fresh.coupled))


def test_a_released_checkpoint_gives_todays_coupled_states(tmp_path, printed):
    folder = shutil.copytree(RELEASED / "checkpoint-coupled", tmp_path / "saved")
    job = {"basis": "sto-3g", "singlets": 3, "triplets": 3, "options": SMALL_GRID}
    resumed = run("N 0 0 0\nN 0 0 1.1", checkpoint=folder, **job)
    assert ("Read from the checkpoint: singlet" in printed()) == runtime.IS_1_3
    fresh = run("N 0 0 0\nN 0 0 1.1", **job)
    assert in_ev(resumed.coupled) == pytest.approx(in_ev(fresh.coupled), abs=1e-4)
    again = run("N 0 0 0\nN 0 0 1.1", checkpoint=folder, **job)
    assert again == resumed and again.fock_builds < fresh.fock_builds / 4


def test_a_constrained_state_of_an_earlier_revision_is_solved_again(tmp_path):
    job = {"basis": "sto-3g", "states": "triplet homo -> lumo", "options": SMALL_GRID}
    (first,) = run(WATER, checkpoint=tmp_path, **job).states
    (path,) = tmp_path.glob("elda-3-*.npz")
    with np.load(path) as stored:
        arrays = {name: stored[name] for name in stored if name != "revision"}
    np.savez(path, **arrays | {"energy": first.energy + 0.01, "held": [[4, 3, 0.02]]})
    (second,) = run(WATER, checkpoint=tmp_path, **job).states
    assert second.energy == pytest.approx(first.energy, abs=1e-9) and not second.constrained

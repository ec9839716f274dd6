"""A stored piece is used only by the job that made it, and a folder by one run at a time."""

import errno
import fcntl
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from molecules import SMALL_GRID, WATER
from released import RELEASED, RUNS
from sessions import open_session

from psi4_elda import CheckpointError, EldaWarning, run
from psi4_elda.results import revisions
from psi4_elda.results.folders import Identity, locked
from psi4_elda.results.records import REVISION

JOB = {"basis": "sto-3g", "states": "triplet homo -> lumo", "options": SMALL_GRID}
TRIPLET = "elda-3-4-5.npz"
HOLDER = """
import fcntl, sys
lock = open(sys.argv[1], "w")
fcntl.flock(lock, fcntl.LOCK_EX)
print("locked", flush=True)
sys.stdin.read()
"""


def test_a_checkpoint_is_locked_while_it_is_used(tmp_path):
    with (
        open_session("He", "6-31g", checkpoint=tmp_path),
        pytest.raises(CheckpointError, match="in use by another run"),
    ):
        run("He", "6-31g", checkpoint=tmp_path)
    assert run("He", "6-31g", checkpoint=tmp_path).converged


def test_the_lock_of_a_killed_process_blocks_nothing(tmp_path):
    words = [sys.executable, "-c", HOLDER, tmp_path / ".lock"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"locked\n"
        with pytest.raises(CheckpointError, match="in use"):
            run("He", "6-31g", checkpoint=tmp_path)
        holder.kill()
    assert (tmp_path / ".lock").exists()
    assert run("He", "6-31g", checkpoint=tmp_path).converged


def test_a_lock_leaves_nothing_behind(tmp_path):
    with locked(tmp_path / "new"):
        assert (tmp_path / "new").is_dir()
    assert not list(tmp_path.iterdir())


def test_a_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(EldaWarning, match="cannot be locked"):
        assert run("He", "6-31g", checkpoint=tmp_path).converged


@given(st.floats(1e-14, 10), st.floats(1.01, 2))
def test_only_computed_numbers_may_differ_by_rounding(number, factor):
    identity = Identity({"given": [number], "computed": [number]}, computed=["computed"])
    assert identity.difference({"given": [number], "computed": [number + 1e-9]}) is None
    assert identity.difference({"given": [number], "computed": [number + 1e-5]}) == "computed"
    assert identity.difference({"given": [number * factor], "computed": [number]}) == "given"
    assert identity.difference({"computed": [number]}) == "given"


def test_another_calculations_file_is_refused(tmp_path):
    run(WATER, checkpoint=tmp_path / "gas", **JOB)
    run(WATER, checkpoint=tmp_path / "field", field=[0, 0, 0.01], **JOB)
    shutil.copy(tmp_path / "field" / TRIPLET, tmp_path / "gas")
    with pytest.raises(CheckpointError, match=rf"{TRIPLET} was made with another solvent"):
        run(WATER, checkpoint=tmp_path / "gas", **JOB)


def test_without_its_manifest_a_checkpoint_serves_only_its_own_job(tmp_path, printed):
    made = run(WATER, checkpoint=tmp_path, **JOB)
    (tmp_path / "checkpoint.json").unlink()
    with pytest.raises(CheckpointError, match="another functional"):
        run(WATER, checkpoint=tmp_path, xc="pbe0", **JOB)
    assert run(WATER, checkpoint=tmp_path, **JOB) == made
    assert "Read from the checkpoint: triplet" in printed()


def test_a_released_checkpoint_needs_its_manifest(tmp_path):
    folder = shutil.copytree(RELEASED / "checkpoint-ions", tmp_path / "saved")
    (folder / "checkpoint.json").unlink()
    for _ in range(2):  # the refusal must not leave a manifest that vouches for the files
        with pytest.raises(CheckpointError, match="has lost its"):
            run(**RUNS["ions"], checkpoint=folder)


def test_a_state_of_other_ground_orbitals_is_solved_again(tmp_path, printed):
    """A rotation means something else once an orbital has changed its sign."""
    (made,) = run(WATER, checkpoint=tmp_path, **JOB).states
    arrays = dict(np.load(tmp_path / "ground.npz"))
    arrays["orbital_coefficients"][:, 2] *= -1
    del arrays["ground_hash"]
    np.savez(tmp_path / "ground.npz", **arrays)
    (again,) = run(WATER, checkpoint=tmp_path, **JOB).states
    assert "Read from the checkpoint: ground" in printed()
    assert "Read from the checkpoint: triplet" not in printed()
    assert again.dipole == pytest.approx(made.dipole, abs=1e-6)


def test_a_new_revision_outdates_only_the_kinds_that_it_defines_anew(tmp_path, monkeypatch):
    def stored():
        with open_session(WATER, "sto-3g", checkpoint=tmp_path, options=SMALL_GRID) as session:
            names = solved_state.stem, "elda-3-4-5"
            return [session.checkpoint.load(name) is not None for name in names]

    run(WATER, "sto-3g", triplets=1, checkpoint=tmp_path, options=SMALL_GRID)
    solved_state = min(tmp_path.glob("*-solved-*"))
    assert stored() == [True, True]
    monkeypatch.setattr(revisions, "REVISION", REVISION + 1)
    monkeypatch.setitem(revisions.DEFINED_IN, "solved state", REVISION + 1)
    assert stored() == [False, True]
    monkeypatch.setattr(revisions, "REVISION", REVISION - 1)  # a later release made them
    assert not revisions.holds("promotion", REVISION)

"""A folder that holds each finished state, so that a killed run can resume.

To store a new kind of piece, list it in `revisions.DEFINED_IN`, and call `Checkpoint.read` and
`Checkpoint.write` with that kind.
"""

from __future__ import annotations

import hashlib
import json
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from psi4_elda import files
from psi4_elda.arrays import Array, Indices
from psi4_elda.energy.theory import Theory
from psi4_elda.engine import System, runtime
from psi4_elda.errors import CheckpointError
from psi4_elda.results import revisions
from psi4_elda.results.folders import locked
from psi4_elda.results.records import REVISION
from psi4_elda.session.ownership import Claim, function_places, identity_of, read_manifest
from psi4_elda.session.solution import Ground, Outcome, OutOfRange, Solution
from psi4_elda.states.natural_pairs import NaturalPairs
from psi4_elda.states.orbitals import Orbitals

SOLVED = "solved"  # in the names of solved states' files
_FORMER = "former"  # the subfolder of the states that another version of Psi4 gave
# What the files of states begin with. "dft" is release 0.2's name for "ks".
_STATE_PREFIXES = ("elda", "dft", "ks", "mom")
# The arrays that say whose a piece is, beside those of its content.
_MARKS = ("identity", "revision", "ground_hash")


@contextmanager
def open_checkpoint(folder: Path | None, system: System, theory: Theory) -> Iterator[Checkpoint]:
    """Yield the checkpoint in `folder`, which no other run may use during the block."""
    with locked(folder):
        yield Checkpoint(folder, system, theory)


class Checkpoint:
    """The stored states of one calculation. With no folder it stores nothing.

    It refuses a folder, or a file in it, that another calculation wrote.
    """

    def __init__(self, folder: Path | None, system: System, theory: Theory) -> None:
        self._folder = folder
        self._ground_hash = ""  # of the orbitals that every other piece refers to
        if folder is None:
            return
        manifest = read_manifest(folder)
        if manifest is not None and "thinned" not in (manifest.get("grid") or ()):
            # Its energies stay true, and new ones must be comparable with them.
            system.options = replace(system.options, is_grid_set=True)
        self._places = function_places(system, manifest)
        self._claim = Claim(folder, identity_of(system, theory, self._places), manifest)
        if manifest is None:
            # Reading a piece refuses it, unless it shows by itself that it is this calculation's.
            for prefix in ("ground", *(f"{prefix}-*" for prefix in _STATE_PREFIXES)):
                for path in folder.glob(f"{prefix}.npz"):
                    self._read_file(path.stem)
            self._claim.record()

    def accept(self) -> None:
        """Record that the folder belongs to this calculation."""
        if self._folder is not None:
            self._claim.record()

    def refusal(self, what: str) -> CheckpointError:
        """The error for a folder whose `what`, such as its basis, is not this calculation's."""
        return self._claim.refusal(what)

    def _read_file(self, name: str) -> dict[str, np.ndarray] | None:
        """Return all arrays of a file of this calculation, or None if there is no such file."""
        if self._folder is None:
            return None
        path = self._folder / f"{name}.npz"
        if not path.exists():
            return None
        try:
            with np.load(path, allow_pickle=False) as file:
                stored = dict(file)
            identity = json.loads(stored["identity"].item()) if "identity" in stored else None
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise CheckpointError(f"{path} is damaged ({error}). Use a new folder.") from None
        self._claim.check_piece(path, identity)
        try:
            return _with_rows(stored, self._places)
        except IndexError as error:
            raise CheckpointError(f"{path} is damaged ({error}). Use a new folder.") from None

    def _refer_to(self, coefficients: Array) -> None:
        """Tie the pieces to these ground-state orbitals, whose signs and order a kappa needs."""
        as_in_folder = coefficients[np.argsort(self._places)]
        self._ground_hash = hashlib.sha256(as_in_folder.tobytes()).hexdigest()

    def _holds(self, stored: Mapping[str, np.ndarray], kind: str) -> bool:
        """Say whether a piece has today's definition, and refers to today's orbitals."""
        if "ground_hash" in stored and str(stored["ground_hash"]) != self._ground_hash:
            return False
        return revisions.holds(kind, int(stored["revision"]) if "revision" in stored else None)

    def read(self, name: str, kind: str) -> dict[str, np.ndarray] | None:
        """Return the arrays that `write` stored, or None if there are none that still hold.

        `kind` is a key of `revisions.DEFINED_IN`.
        """
        stored = self._read_file(name)
        if stored is None or not self._holds(stored, kind):
            return None
        return {key: array for key, array in stored.items() if key not in _MARKS}

    def write(self, name: str, arrays: Mapping[str, Any]) -> None:
        """Store arrays as NAME.npz, marked with the calculation, its orbitals and the revision.

        An array of orbitals in the AO basis must have a name that ends in "coefficients".
        """
        if self._folder is None:
            return
        assert not set(_MARKS) & set(arrays)
        marks = {
            "identity": json.dumps(self._claim.identity.entries).encode(),
            "revision": REVISION,
            "ground_hash": self._ground_hash,
        }
        with files.replacing(self._folder / f"{name}.npz") as partial:
            np.savez(partial, **_with_rows({**arrays, **marks}, np.argsort(self._places)))

    def load_ground(self) -> Ground | None:
        """Return the stored ground state, which the pieces read from now on must refer to."""
        if (stored := self._read_file("ground")) is None:
            return None
        self._refer_to(stored["orbital_coefficients"])
        if not self._holds(stored, "ground"):
            return None
        orbital_arrays: dict[str, Any] = {
            name.removeprefix("orbital_"): array
            for name, array in stored.items()
            if name.startswith("orbital_")
        }
        return Ground(
            orbitals=Orbitals(**orbital_arrays),
            solution=_solution(stored),
            gap=float(stored["gap"]),
            drop=float(stored.get("drop", 0)),
        )

    def save_ground(self, ground: Ground) -> None:
        """Store a new ground state, and delete the states that came from an earlier one."""
        if self._folder is None:
            return
        # Their rotations refer to the signs and order of that ground state's orbitals.
        for prefix in _STATE_PREFIXES:
            for stale in list(self._folder.glob(f"{prefix}-*.npz")):
                stale.unlink()
        self.accept()
        self._refer_to(ground.orbitals.coefficients)
        arrays = {f"orbital_{name}": array for name, array in ground.orbitals.arrays().items()}
        arrays |= _arrays(ground.solution)
        scalars = {"gap": ground.gap, "drop": ground.drop, "psi4": runtime.VERSION}
        self.write("ground", arrays | scalars)

    def psi4_version(self) -> str | None:
        """The version of Psi4 that gave the ground state. Release 0.3 and earlier stored none."""
        stored = self._read_file("ground") or {}
        return str(stored["psi4"]) if "psi4" in stored else None

    def set_aside(self) -> None:
        """Move every state to the subfolder that `former` reads."""
        assert self._folder is not None
        former = self._folder / _FORMER
        if (former / "ground.npz").exists():
            shutil.rmtree(former)  # these very states have taken their place
        former.mkdir(exist_ok=True)
        # The ground state goes last, so that a run which is killed here does the rest next time.
        for path in sorted(self._folder.glob("*.npz"), key=lambda path: path.stem == "ground"):
            path.replace(former / path.name)

    def former(self) -> Checkpoint:
        """The states that were set aside. Their energies no longer hold."""
        former = copy(self)
        former._folder = self._folder / _FORMER if self._folder else None
        return former

    def kept_orbitals(self, name: str, orbitals: Orbitals) -> Orbitals:
        """Return the orbitals stored under this name. If there are none, store these first.

        Stored rotations need the very signs of the orbitals that they were found with.
        """
        stored = self.read(name, "local orbitals")
        if stored is None:
            stored = orbitals.arrays()
            self.write(name, stored)
        return replace(orbitals, **stored)  # type: ignore[arg-type]

    def load(self, name: str) -> Solution | OutOfRange | None:
        """Return a state's stored outcome, or None if there is none that still holds."""
        if (stored := self._read_file(name)) is None:
            return None
        kind = "constrained promotion" if len(stored.get("held", ())) else "promotion"
        if not self._holds(stored, "solved state" if SOLVED in name else kind):
            return None
        return OutOfRange(float(stored["bound"])) if "bound" in stored else _solution(stored)

    def save(self, name: str, outcome: Outcome) -> None:
        """Store an outcome, unless it is a failure: the next run may have more iterations."""
        if isinstance(outcome, Solution):
            self.write(name, _arrays(outcome))
        elif isinstance(outcome, OutOfRange):
            self.write(name, {"bound": outcome.bound})


def _with_rows(arrays: dict[str, Any], rows: Indices) -> dict[str, Any]:
    """Return a file's arrays, with the basis functions of any orbitals taken in this order."""
    if np.array_equal(rows, np.arange(len(rows))):
        return arrays  # a copy may be laid out otherwise, and then rounds otherwise
    return {
        name: array[rows] if name.endswith("coefficients") else array
        for name, array in arrays.items()
    }


def _arrays(solution: Solution) -> dict[str, Any]:
    """Return a solution as the named arrays of its file. `_solution` reads them back."""
    arrays: dict[str, Any] = {
        "energy": solution.energy,
        "term_names": list(solution.parts),
        "term_values": list(solution.parts.values()),
        "position": solution.position,
        "fock_builds": solution.fock_builds,
        "weight": solution.weight,
        "held": np.reshape(solution.held, (-1, 3)),
    }
    if solution.pairs:
        arrays |= {f"pairs_{name}": value for name, value in asdict(solution.pairs).items()}
        arrays["frozen_slope"] = solution.frozen_slope
    if solution.relaxed_dipole is not None:
        arrays["relaxed_dipole"] = solution.relaxed_dipole
    return arrays


def _pairs(stored: dict[str, np.ndarray]) -> NaturalPairs | None:
    if "pairs_turn" not in stored:
        return None
    return NaturalPairs(
        turn=stored["pairs_turn"],
        holes=stored["pairs_holes"],
        particles=stored["pairs_particles"],
        amplitudes=stored["pairs_amplitudes"],
        full_count=int(stored["pairs_full_count"]),
    )


def _solution(stored: dict[str, np.ndarray]) -> Solution:
    names = stored["term_names"].tolist()
    energies = stored["term_values"].tolist()
    return Solution(
        energy=float(stored["energy"]),
        parts=dict(zip(names, energies, strict=True)),
        position=stored["position"],
        fock_builds=int(stored["fock_builds"]),
        weight=float(stored["weight"]),
        held=tuple((int(p), int(q), float(slope)) for p, q, slope in stored.get("held", ())),
        pairs=_pairs(stored),
        frozen_slope=float(stored.get("frozen_slope", 0)),
        relaxed_dipole=stored.get("relaxed_dipole"),
    )

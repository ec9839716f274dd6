"""Reading QUESTDB's sets of excitations (Loos and co-workers), with their untidy labels."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from psi4_elda.errors import InputError
from psi4_elda.reading import read_molecule
from psi4_elda.reading.schema import molecule_schema
from psi4_elda.reading.text import TextFile, printable

SETS = ("main", "rad", "chrom", "bio", "tm", "diet")
_DATA = Path("data/json")
_DIET = Path("data/diet/diet_subset_50.json")
_GEOMETRIES = Path("geometries/xyz")
# The geometry files that are not spelt as their data files are.
_OTHER_SPELLINGS = {
    "carbon_dioxyde": "carbon_dioxide",
    "aza-naphthalene": "azanaphthalene",
    "nitrodimethylaniline": "nitrodimethylaniniline",
    "napthoquinone": "naphthoquinone",
    "indacene_c2h": "indacene_1",
}
_UNSTATED_CHARGES = {"phenolate": -1, "pyridinium": 1}
_GREEK = {"Sigma": "Σ", "Pi": "Π", "Delta": "Δ", "Phi": "Φ"}
_VALENCE_KINDS = {"npi": "n → π*", "ppi": "π → π*"}
# QUEST's columns that are reported beside ours, by our rows' keys. The radicals' begin with "U-".
PEERS = {"cc2_ev": "CC2", "adc2_ev": "ADC(2)", "ccsd_ev": "CCSD"}


@dataclass(frozen=True, kw_only=True)
class ReferenceState:
    """One of QUEST's states, with its best estimate of the excitation energy."""

    label: str  # as QUEST writes it
    multiplicity: int
    symmetry: str  # such as "B1g", "A''" or "Σu+"
    nature: str  # "V" for valence, "R" for Rydberg, "M" for mixed, or "" if not stated
    type: str  # such as "npi", "p3s" or "dou"
    energy: float  # eV
    is_safe: bool | None = None  # None if its set does not say
    peers: tuple[tuple[str, float], ...] = ()  # those of `PEERS` that QUEST gives, with their eV
    is_reported: bool = True  # if not, it only keeps its place in the pairing
    note: str = ""
    problem: str = ""  # why it cannot be paired

    @property
    def kind(self) -> str:
        """The group in which its error is reported."""
        if self.type == "dou":
            return "double"
        if self.nature == "R":
            return "Rydberg"
        if self.nature != "V":
            return "other"
        if self.multiplicity % 2 == 0:
            return "valence"
        return _VALENCE_KINDS.get(self.type, "other")


@dataclass(frozen=True)
class QuestEntry:
    """One of QUEST's molecules, with its states and its geometry as QCSchema."""

    name: str
    states: tuple[ReferenceState, ...] = ()
    schema: Mapping[str, Any] = field(default_factory=dict)
    error: str | None = None  # why its files could not be read

    def valence_only(self) -> QuestEntry:
        """Return the entry without its Rydberg and mixed states."""
        kept = tuple(state for state in self.states if state.nature not in ("R", "M"))
        return replace(self, states=kept)

    @property
    def heavy_atoms(self) -> int:
        return sum(symbol != "H" for symbol in self.schema.get("symbols", ()))

    @property
    def is_usable(self) -> bool:
        """Whether it has a geometry, and a state that could be paired."""
        return bool(self.schema) and any(not state.problem for state in self.states)


def is_energy(value: Any) -> bool:
    """Say whether a value from a file is an energy, and not a gap such as "n.d." or 0."""
    return type(value) in (int, float) and value != 0 and abs(value) < math.inf


def _state(entry: Any, place: str) -> ReferenceState:
    """Read one entry of a molecule's file. `place` names it in an error."""
    try:
        label = str(entry["State"]).strip()
        multiplicity = int(entry["Spin"])
        energy = float(entry["TBE/AVTZ"])
    except (KeyError, TypeError, ValueError, OverflowError):
        energy = math.nan
    if not math.isfinite(energy):
        raise InputError(f"{place} needs a 'State', and numbers for 'Spin' and 'TBE/AVTZ'.")
    # Without the LaTeX and the mark of fluorescence: "^1\Pi_u [F]" becomes "1Πu".
    plain = re.sub(r"[\\^_{}\s$]|\[F\]", "", label)
    for name, letter in _GREEK.items():
        plain = plain.replace(name, letter)
    symmetry = plain.lstrip("0123456789")
    special = str(entry.get("Special ?")).strip()
    # The radicals have no types, and mark a genuine double in this column alone.
    state_type = "dou" if special == "GD" else str(entry.get("Type", "")).strip()
    safety = entry.get("Safe ? (~50 meV)")
    peers = {key: entry.get(name, entry.get(f"U-{name}")) for key, name in PEERS.items()}
    problem = ""
    if "[F]" in label or special == "FL":
        problem = "an emission, from another geometry"
    elif multiplicity not in (1, 2, 3, 4):
        problem = "a spin above a quartet"
    elif state_type == "dou" and multiplicity % 2 == 0:
        problem = "a radical's double, which the method leaves out"
    return ReferenceState(
        label=label,
        multiplicity=multiplicity,
        symmetry=symmetry,
        nature=str(entry.get("V/R", "")).strip(),
        type=state_type,
        energy=energy,
        is_safe=None if safety is None else str(safety).strip() == "Y",
        peers=tuple((key, value) for key, value in peers.items() if is_energy(value)),
        note="" if plain == f"{multiplicity}{symmetry}" else "spin from the Spin column",
        problem=problem,
    )


def _read_states(path: Path) -> list[tuple[str, ReferenceState]]:
    """Read a file of states. Each comes with the name that the file gives its molecule."""
    entries = TextFile.read(path).json()
    if not isinstance(entries, list):
        raise InputError(f"{path} is not a list of states.")
    states = [_state(entry, f"{path}, state {k}") for k, entry in enumerate(entries, start=1)]
    names = [str(entry.get("Molecule", "")) for entry in entries]
    return list(zip(names, states, strict=True))


def geometry_file(root: Path, name: str) -> Path:
    """Find a molecule's XYZ file. Of several geometries, the ground state's ends in _1."""
    by_name = {path.stem.lower(): path for path in (root / _GEOMETRIES).glob("*.xyz")}
    # A molecule's second form has a word in its data file's name, but _2 in its geometry file's.
    stem = re.sub("_(twisted|d2h)$", "_2", name.lower())
    for candidate in (stem, f"{stem}_1", _OTHER_SPELLINGS.get(stem, stem)):
        if candidate in by_name:
            return by_name[candidate]
    raise InputError(f"{root / _GEOMETRIES} has no {stem}.xyz or {stem}_1.xyz.")


def read_geometry(path: Path) -> dict[str, Any]:
    """Read a geometry as QCSchema, with the charges that two of the files leave out."""
    schema = molecule_schema(read_molecule(TextFile.read(path)))
    if (charge := _UNSTATED_CHARGES.get(path.stem.lower())) is not None:
        schema |= {"molecular_charge": charge, "molecular_multiplicity": 1}
    return schema


def json_files(root: Path, folder: Path) -> dict[str, Path]:
    """Return the paths of the data files in one folder of a checkout, by their stems."""
    found = {printable(path.stem): path for path in sorted((root / folder).glob("[!.]*.json"))}
    if not found:
        raise InputError(f"{root} is not a whole QUESTDB checkout: it has no {folder}/*.json.")
    return found


def molecule_files(root: Path, subset: str = "main") -> dict[str, Path]:
    """Return the paths of a set's data files, by molecule."""
    return json_files(root, _DATA / subset.upper())


def read_entry(root: Path, path: Path) -> QuestEntry:
    """Read a molecule and its states. A fault in its files is kept as its `error`."""
    name = printable(path.stem)
    states = []
    try:
        states = [state for _, state in _read_states(path)]
        schema = read_geometry(geometry_file(root, path.stem))
        parity = schema["molecular_multiplicity"] % 2
        if any(state.multiplicity % 2 != parity for state in states):
            raise InputError(f"The spins in {path} do not fit its geometry file's charge.")
    except InputError as error:
        return QuestEntry(name=name, states=tuple(states), error=str(error))
    return QuestEntry(name=name, states=tuple(states), schema=schema)


def _letters(name: str) -> str:
    """Return what "Pentalene (D2h)" and "Pentalene_D2h" have in common."""
    return re.sub("[^a-z0-9]", "", name.lower())


def _read_diet(root: Path) -> list[QuestEntry]:
    """Read the main set's molecules that have a state in the diet, with only those reported."""
    paths = {_letters(name): path for name, path in molecule_files(root).items()}
    by_path: dict[Path, list[ReferenceState]] = {}
    for name, state in _read_states(root / _DIET):
        if _letters(name) not in paths:
            raise InputError(f"{root / _DIET} names {printable(name)!r}, which the main set lacks.")
        by_path.setdefault(paths[_letters(name)], []).append(state)
    entries = []
    for path, wanted in sorted(by_path.items()):
        entry = read_entry(root, path)
        keys = {_diet_key(state) for state in wanted}
        states = [replace(state, is_reported=_diet_key(state) in keys) for state in entry.states]
        missing = keys - {_diet_key(state) for state in states}
        problem = "the main set has no such state"
        states += [replace(s, problem=problem) for s in wanted if _diet_key(s) in missing]
        entries.append(replace(entry, states=tuple(states)))
    return entries


def _diet_key(state: ReferenceState) -> tuple[int, str, float]:
    """What a state is known by in both the diet and the main set."""
    return state.multiplicity, state.symmetry, round(state.energy, 3)


def read_set(root: Path, subset: str) -> list[QuestEntry]:
    """Read every molecule of one of `SETS`."""
    if subset == "diet":
        return _read_diet(root)
    return [read_entry(root, path) for path in molecule_files(root, subset).values()]

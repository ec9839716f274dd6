"""QUESTDB's charged sets: valence, core and double ionisation energies, against selected CI."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qcelemental import periodictable

from psi4_elda.benchmarks.quest import tables
from psi4_elda.benchmarks.quest.database import (
    PEERS,
    QuestEntry,
    ReferenceState,
    is_energy,
    json_files,
    read_geometry,
)
from psi4_elda.benchmarks.quest.pairing import RULES
from psi4_elda.benchmarks.quest.promotions import first_partner
from psi4_elda.benchmarks.quest.rounds import Rounds
from psi4_elda.errors import InputError
from psi4_elda.reading.text import TextFile
from psi4_elda.results.result import Result
from psi4_elda.results.table import in_ev
from psi4_elda.sweeps.folder import SweepFolder
from psi4_elda.sweeps.summary import Row, Summary, difference, table

_CHARGED = Path("charged")
# Each set's folder, the folder of its geometries, and the basis of its best estimates.
SETS = {
    "valence_ips": ("valence_IPs", "valence_IPs", "aug-cc-pVTZ"),
    "core_ips": ("core_IPs", "core_IPs", "aug-cc-pCVTZ"),
    "dips": ("DIPs", "valence_IPs", "aug-cc-pvtz"),
}
_OTHER_SPELLINGS = {"c2h3f": "ch2chf"}
_HEADINGS = {"molecule": "Molecule", "quest_state": "QUEST's state", "promotion": "State"}
_SATELLITE = "a satellite, whose term QUEST's file does not give"
Energies = dict[tuple[str, str], float | None]  # in eV, by molecule and QUEST's label


def _state(label: str, spin: int, energy: Any, peers: Mapping[str, Any]) -> ReferenceState:
    """Make one ionised state. `peers` holds other methods' values, by the keys of `PEERS`."""
    if not is_energy(energy):
        raise ValueError(label)
    return ReferenceState(
        label=label,
        multiplicity=spin,
        symmetry="",
        nature="",
        type="",
        energy=energy,
        peers=tuple((key, value) for key, value in peers.items() if is_energy(value)),
    )


def _valence_states(content: Any, basis: str) -> list[ReferenceState]:
    """Read the main lines, from the lowest up, and then the satellites."""
    states = []
    for word in ("IP", "Satellite"):
        methods = {name: values for item in content.get(word, ()) for name, values in item.items()}
        if word == "Satellite" and not methods:
            continue
        columns = {
            key: dict(enumerate(methods.get(PEERS[key], {}).get(basis, ()))) for key in PEERS
        }
        for k, energy in enumerate(methods["sCI"]["Energy"][basis]):
            peers = {key: column.get(k) for key, column in columns.items()}
            state = _state(f"{word} {k + 1}", 2, energy, peers)
            states.append(state if word == "IP" else replace(state, problem=_SATELLITE))
    return states


def _core_state(content: Any, basis: str, site: str, symbols: Sequence[str]) -> ReferenceState:
    """Read a 1s line. Its `site` is as in "o", or "n2" for the second N, or "" for the heaviest."""
    element = site.rstrip("0123456789").capitalize() or max(symbols, key=periodictable.to_Z)
    atoms = [number for number, symbol in enumerate(symbols, start=1) if symbol == element]
    atom = atoms[int(re.sub(r"\D", "", site) or 1) - 1]
    peers = {key: content.get(name, {}).get(basis) for key, name in PEERS.items()}
    return _state(f"{element}{atom} 1s", 2, content["sCI"]["Energy"][basis], peers)


def _double_states(content: Any, basis: str) -> list[ReferenceState]:
    """Read the dication's lowest singlet and triplet."""
    methods = content["methods"]
    best = methods["sCI"]["basis_sets"][basis]
    ccsd = methods.get("DIP-EOM-CCSD", {}).get("basis_sets", {}).get(basis, {})
    return [
        _state(word, spin, best[word][0], {"ccsd_ev": ccsd.get(word, [None])[0]})
        for word, spin in (("singlet", 1), ("triplet", 3))
    ]


def _read_entry(root: Path, subset: str, name: str, path: Path) -> QuestEntry:
    """Read one file of a set. A fault in it, or in its geometry, is kept as its `error`."""
    _, geometries, basis = SETS[subset]
    folder = root / _CHARGED / geometries / "geometries"
    formula, _, site = name.lower().partition("_")
    by_formula = {file.stem.lower(): file for file in folder.glob("*.xyz")}
    geometry = by_formula.get(_OTHER_SPELLINGS.get(formula, formula))
    schema: dict[str, Any] = {}
    try:
        if geometry is None:
            raise InputError(f"{folder} has no geometry for {name}.")
        schema = read_geometry(geometry)
        file = TextFile.read(path)
        if not file.text.strip():
            raise InputError(f"{path} is empty.")
        content = file.json()
        if subset == "core_ips":
            states = [_core_state(content, basis, site, schema["symbols"])]
        else:
            states = (_double_states if subset == "dips" else _valence_states)(content, basis)
    except InputError as error:
        return QuestEntry(name=name, schema=schema, error=str(error))
    except (LookupError, TypeError, ValueError, AttributeError):
        error_text = f"{path} has no sCI energies in {basis} for this geometry's atoms."
        return QuestEntry(name=name, schema=schema, error=error_text)
    return QuestEntry(name=name, states=tuple(states), schema=schema)


def read_set(root: Path, subset: str) -> list[QuestEntry]:
    """Read every file of one of `SETS`."""
    paths = json_files(root, _CHARGED / SETS[subset][0])
    return [_read_entry(root, subset, name, path) for name, path in paths.items()]


def _valence_labels(molecule: QuestEntry, ground: Result) -> dict[str, str]:
    """Give the nth main line the nth level of orbitals from the top, since QUEST names no terms."""
    orbitals = ground.orbitals
    filled = [k for k, orbital in enumerate(orbitals) if orbital.occupation]
    levels = sorted({first_partner(orbitals, k) for k in filled}, reverse=True)
    lines = [state for state in molecule.states if not state.problem]
    return {
        line.label: f"ionise {orbitals[level].label}"
        for line, level in zip(lines, levels, strict=False)
    }


def _labels(rounds: Rounds, subset: str, molecules: Sequence[QuestEntry]) -> dict[str, dict]:
    """Return our label for each state that has one: by molecule, and then by QUEST's label."""
    usable = [entry for entry in molecules if entry.is_usable]
    if subset == "valence_ips":
        grounds = rounds.grounds(f"{subset}_ground")
        return {e.name: _valence_labels(e, grounds[e.name]) for e in usable if e.name in grounds}
    word = "dication" if subset == "dips" else "ionise"
    return {e.name: {state.label: f"{word} {state.label}" for state in e.states} for e in usable}


def _binding_energies(
    rounds: Rounds, step: str, labels: Mapping[str, Mapping[str, str]], xc: str
) -> Energies:
    """Take one electron from each state's orbital."""
    wanted = {name: list(by_state.values()) for name, by_state in labels.items()}
    return {
        (name, theirs): in_ev(state.excitation_energy)
        for name, result in rounds.solve(step, wanted, xc=xc).items()
        for theirs, state in zip(labels[name], result.states, strict=True)
    }


def _double_energies(rounds: Rounds, step: str, xc: str) -> Energies:
    """Take two electrons away.

    The triplet is the dication's ground state of that spin. The singlet is the lower of its closed
    shell and the open-shell singlet of the triplet's orbitals, among those that are pure terms.
    """
    none: dict[str, list[str]] = {name: [] for name in rounds.schemas}
    neutrals = rounds.solve(step, none, xc=xc)
    closed = rounds.solve(f"{step}_singlet", none, xc=xc, charge=2, multiplicity=1)
    singlets = {name: ["singlet"] for name in none}
    triplets = rounds.solve(f"{step}_triplet", singlets, xc=xc, charge=2, multiplicity=3)
    energies: Energies = {}
    for name in neutrals.keys() & triplets.keys():
        neutral = neutrals[name].ground.energy
        energies[name, "triplet"] = in_ev(difference(triplets[name].ground.energy, neutral))
        if name in closed and triplets[name].states[0].converged:
            candidates = (closed[name].ground, triplets[name].states[0])
            pure = [state.energy for state in candidates if state.pure_term and state.energy]
            energies[name, "singlet"] = in_ev(difference(min(pure, default=None), neutral))
    return energies


def sweep(
    folder: SweepFolder,
    basis: str,
    subset: str,
    molecules: Sequence[QuestEntry],
    functionals: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
) -> Summary:
    """Compute the molecules of one of `SETS`, with eLDA and then each of the `functionals`."""
    rounds = Rounds(folder, basis, molecules, options)
    labels = _labels(rounds, subset, molecules)
    energies = {}
    for name in ("elda", *functionals):
        step, xc = f"{subset}_{name}", "cofe" if name == "elda" else name
        if subset == "dips":
            energies[name] = _double_energies(rounds, step, xc)
        else:
            energies[name] = _binding_energies(rounds, step, labels, xc)

    rows: list[Row] = []
    for molecule in molecules:
        for state in molecule.states:
            label = labels.get(molecule.name, {}).get(state.label)
            key = molecule.name, state.label
            cells = {
                "kind": "ionised",
                "promotion": label,
                **{f"{name}_ev": found.get(key) for name, found in energies.items()},
                "unpaired": "" if label else state.problem or "no orbital was found for it",
                "pairing_rules": RULES,
            }
            rows.append(tables.reference_cells(molecule.name, state) | cells)
    return _summarise(rows, list(energies), f"{basis} against sCI/{SETS[subset][2]}")


def _summarise(rows: Sequence[Row], functionals: Sequence[str], setting: str) -> Summary:
    """Tabulate the states and each method's errors. `setting` names the bases."""
    paired = [row for row in rows if not row["unpaired"]]
    methods = {f"{name}_ev": tables.heading(name) for name in functionals} | tables.peers_of(paired)
    kinds = tables.by_kind(paired)
    groups = kinds | {"shared states": tables.shared_by(paired, methods)}
    headings = _HEADINGS | {"best_estimate_ev": "QUEST"} | methods
    text = table(f"Ionisation energies [eV], {setting}", headings, paired, digits=2, left=3)
    text += tables.unpaired_notes(rows)
    text += tables.error_table("Ionisation energies", groups, methods)
    text += tables.cautions(functionals)
    return Summary(
        text=text,
        columns=list(rows[0]) if rows else [],
        rows=rows,
        figure=tables.error_figure(f"Errors of ionisation energies, {setting}", kinds, methods),
        statistics=tables.errors_by_group(groups, methods),
    )

"""The summary of a sweep over excitations: a row for each of QUEST's states, and the errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from psi4_elda.benchmarks.quest import tables
from psi4_elda.benchmarks.quest.database import PEERS
from psi4_elda.benchmarks.quest.pairing import RULES, Pair, coupled_states
from psi4_elda.results.records import State
from psi4_elda.results.result import Result
from psi4_elda.results.table import in_ev
from psi4_elda.sweeps.summary import Row, Summary, table

_HEADINGS = {
    "molecule": "Molecule",
    "symmetry": "Symmetry",
    "kind": "Kind",
    "promotion": "State",
    "best_estimate_ev": "QUEST",
}
# Release 0.4 lacked these, and its columns keep their order in the CSV.
_LAST_COLUMNS = (*PEERS, "pairing_rules")
Results = Mapping[str, Mapping[str, Result]]  # by functional, then by molecule


def _solved(pair: Pair, result: Result | None) -> State | None:
    """Return the pair's promotion in this result, if it is there and has converged."""
    for state in result.states if result else ():
        if state.requested == pair.label and state.converged:
            return state
    return None


def _tdlda(pair: Pair, state: State, result: Result) -> float | None:
    """Return the pair's TDLDA excitation energy, in hartree."""
    if state.pure_term or not result.tdlda:
        return state.tdlda_excitation_energy
    # Among degenerate orbitals, the promotion's own root may be another term.
    roots = result.tdlda.singlets if state.multiplicity == 1 else result.tdlda.triplets
    promotions = [label.partition(" ")[2] for label in pair.family]
    for root in roots:
        if root.term == pair.reference.symmetry and root.promotion in promotions:
            return root.excitation_energy
    return None


def _row(pair: Pair, result: Result | None) -> dict[str, Any]:
    """Start a QUEST state's row, from the eLDA result that has the comparisons.

    Its "unpaired" cell says why it has no energies, or is empty. `_molecule_rows` fills in each
    functional's energies.
    """
    reference = pair.reference
    row = tables.reference_cells(pair.molecule, reference) | {
        "promotion": None if pair.problem else pair.label,
        "elda_ev": None,
        "tdlda_ev": None,
        "mom_ev": None,
        "k_term_ev": None,
        "size_change_au": None if pair.problem else pair.size_change,
        "note": reference.note,
        "unpaired": pair.problem,
        "pairing_rules": RULES,
    }
    state = _solved(pair, result)
    if pair.problem or state is None or result is None:
        return row
    tdlda = in_ev(_tdlda(pair, state, result))
    if tdlda is not None and tdlda < 0:
        tdlda = None
        row["note"] = f"{reference.note}; TDLDA is unstable".removeprefix("; ")
    return row | {
        "tdlda_ev": tdlda,
        "mom_ev": in_ev(state.mom_excitation_energy),
        "k_term_ev": in_ev(state.energy_terms["k"]),
    }


def _molecule_rows(molecule: str, pairs: Sequence[Pair], results: Results) -> list[Row]:
    """Return one molecule's rows, with each functional's promotion and coupled state."""
    rows = {pair: _row(pair, results["elda"].get(molecule)) for pair in pairs}
    usable = [pair for pair in rows if not pair.problem]
    for functional, by_molecule in results.items():
        result = by_molecule.get(molecule)
        coupled = coupled_states(usable, result) if result else {}
        for pair, row in rows.items():
            state = None if pair.problem else _solved(pair, result)
            mixture = coupled.get(pair)
            row[f"{functional}_ev"] = in_ev(state.excitation_energy) if state else None
            row[f"{functional}_coupled_ev"] = in_ev(mixture.excitation_energy) if mixture else None
    return [row for pair, row in rows.items() if pair.reference.is_reported]


def summarise(
    pairs: Sequence[Pair], results: Results, basis: str, compare: Sequence[str] = ()
) -> Summary:
    """Tabulate the paired states, those left out, and each method's errors by kind of state.

    `compare` names the comparisons that eLDA's results hold.
    """
    rows: list[Row] = []
    for molecule, its_pairs in groupby(pairs, lambda pair: pair.molecule):
        rows += _molecule_rows(molecule, list(its_pairs), results)
    paired = [row for row in rows if not row["unpaired"]]
    single = {f"{functional}_ev": tables.heading(functional) for functional in results}
    coupled = {f"{functional}_coupled_ev": tables.heading(functional) for functional in results}
    peers = tables.peers_of(paired)
    shown = coupled | {f"{method}_ev": method.upper() for method in compare} | peers

    kinds = tables.by_kind(paired)
    singles = [row for row in paired if row["kind"] != "double"]
    totals = {"all singles": singles, "shared singles": tables.shared_by(singles, coupled | peers)}
    groups = kinds | totals

    title = f"Coupled excitation energies [eV], {basis}, pairing rules {RULES}"
    text = table(title, _HEADINGS | shown, paired, digits=2, left=4)
    text += tables.unpaired_notes(rows)
    text += tables.error_table(f"Single promotions, {basis}", groups, single)
    text += tables.error_table(f"Coupled states, {basis}", groups, shown)
    text += tables.cautions(results)
    return Summary(
        text=text,
        columns=sorted(rows[0], key=lambda key: key in _LAST_COLUMNS) if rows else [],
        rows=rows,
        figure=tables.error_figure(f"Errors of coupled excitation energies, {basis}", kinds, shown),
        statistics=tables.errors_by_group(groups, shown | single),
    )

"""The errors of each method by kind of state."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby, product
from typing import Any

from matplotlib.figure import Figure

from psi4_elda.results.records import State
from psi4_elda.results.report import number
from psi4_elda.results.result import Result
from psi4_elda.results.table import in_ev
from psi4_elda.states.labels import spin_name
from psi4_elda.sweeps.quest.pairing import Pair, coupled_states
from psi4_elda.sweeps.summary import Row, Summary, error_statistics, notes, table

KINDS = ("n → π*", "π → π*", "valence", "Rydberg", "other", "double")
_COLOURS = ("#d55e00", "#1f4e99", "#cc79a7", "#e69f00", "#009e73", "#6b6b6b")
_HEADINGS = {
    "molecule": "Molecule",
    "symmetry": "Symmetry",
    "kind": "Kind",
    "promotion": "State",
    "best_estimate_ev": "QUEST",
}
Results = Mapping[str, Mapping[str, Result]]  # by functional, then by molecule


def _solved(pair: Pair, result: Result | None) -> State | None:
    return (
        next((s for s in result.states if s.requested == pair.label and s.converged), None)
        if result
        else None
    )


def _tdlda(pair: Pair, state: State, result: Result) -> float | None:
    """Among degenerate orbitals, the promotion's own root may be another term."""
    if state.pure_term or not result.tdlda:
        return state.tdlda_excitation_energy
    roots = result.tdlda.singlets if state.multiplicity == 1 else result.tdlda.triplets
    family = [label.partition(" ")[2] for label in pair.family]
    alike = (r for r in roots if r.term == pair.reference.symmetry and r.promotion in family)
    return next((root.excitation_energy for root in alike), None)


def _row(pair: Pair, result: Result | None) -> dict[str, Any]:
    reference, state = pair.reference, _solved(pair, result)
    row = {
        "molecule": pair.molecule,
        "quest_state": reference.label,
        "multiplicity": reference.multiplicity,
        "symmetry": reference.symmetry,
        "kind": reference.kind,
        "safe": reference.is_safe,
        "best_estimate_ev": reference.energy,
        **dict.fromkeys(
            ("promotion", "elda_ev", "tdlda_ev", "mom_ev", "k_term_ev", "size_change_au")
        ),
        "note": reference.note,
        "unpaired": pair.problem or ("" if state else f"{pair.label} failed"),
    }
    if state is None or result is None or pair.problem:
        return row
    tdlda = in_ev(_tdlda(pair, state, result))
    if tdlda is not None and tdlda < 0:
        tdlda, row["note"] = None, f"{row['note']}; TDLDA is unstable".removeprefix("; ")
    return row | {
        "promotion": state.label,
        "tdlda_ev": tdlda,
        "mom_ev": in_ev(state.mom_excitation_energy),
        "k_term_ev": in_ev(state.energy_terms["k"]),
        "size_change_au": pair.size_change,
    }


def _rows(pairs: Sequence[Pair], results: Results) -> list[Row]:
    rows: list[Row] = []
    for molecule, group in groupby(pairs, lambda pair: pair.molecule):
        own = {pair: _row(pair, results["elda"].get(molecule)) for pair in group}
        for name, by_molecule in results.items():
            result = by_molecule.get(molecule)
            coupled = (
                coupled_states([pair for pair in own if not pair.problem], result) if result else {}
            )
            for pair, row in own.items():
                state = None if pair.problem else _solved(pair, result)
                row[f"{name}_ev"] = in_ev(state.excitation_energy) if state else None
                row[f"{name}_coupled_ev"] = (
                    in_ev(coupled[pair].excitation_energy) if pair in coupled else None
                )
        rows += own.values()
    return rows


def _by_kind(paired: Sequence[Row]) -> dict[str, list[Row]]:
    groups = {
        f"{spin_name(spin)} {kind}": [
            row for row in paired if (row["kind"], row["multiplicity"]) == (kind, spin)
        ]
        for kind, spin in product(KINDS, (1, 2, 3, 4))
    }
    return {name: rows for name, rows in groups.items() if rows}


def _error_table(title: str, statistics: dict[str, Any], methods: Mapping[str, str]) -> str:
    def cell(errors: dict[str, Any], count: int) -> str | None:
        if not errors["count"]:
            return None
        fewer = f" [{errors['count']}]" if errors["count"] < count else ""
        return f"{number(errors['mean_absolute'], 2)} ({errors['mean_signed']:+.2f}){fewer}"

    rows = [
        {"kind": kind, "count": (count := own["elda_ev"]["count"])}
        | {method: cell(own[method], count) for method in methods}
        for kind, own in statistics.items()
    ]
    return "\n\n" + table(
        title, {"kind": "Kind", "count": "States", **methods}, rows, digits=2, left=1
    )


def _figure(groups: dict[str, list[Row]], methods: Mapping[str, str], basis: str) -> Figure:
    figure = Figure((8, 2 + (0.25 + 0.1 * len(methods)) * len(groups)), layout="constrained")
    axes = figure.subplots()
    axes.axvline(0, color="black", linewidth=0.8)
    for place, (method, name) in enumerate(methods.items()):
        points = [
            (
                row[method] - row["best_estimate_ev"],
                height + 0.75 * ((place + 0.5) / len(methods) - 0.5),
            )
            for height, rows in enumerate(groups.values())
            for row in rows
            if row[method] is not None
        ]
        errors, heights = zip(*points, strict=True) if points else ((), ())
        axes.plot(
            errors,
            heights,
            "osD^vP"[place % 6],
            color=_COLOURS[place % 6],
            alpha=0.65,
            ms=3,
            label=name,
        )
    axes.set_yticks(range(len(groups)), list(groups))
    axes.invert_yaxis()
    axes.grid(axis="x", linewidth=0.4)
    axes.set_xlabel("Calculated − QUEST best estimate (eV)")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=6, frameon=False)
    figure.suptitle(f"Errors of coupled excitation energies, {basis}", parse_math=False)
    return figure


def summarise(pairs: Sequence[Pair], results: Results, basis: str) -> Summary:
    rows = _rows(pairs, results)
    paired = [row for row in rows if not row["unpaired"]]
    names = {name: "eLDA" if name == "elda" else name.upper() for name in results}
    peers = {"tdlda_ev": "TDLDA", "mom_ev": "MOM"}
    coupled = {f"{key}_coupled_ev": name for key, name in names.items()} | peers
    single = {f"{key}_ev": name for key, name in names.items()}
    groups = _by_kind(paired)
    singles = [row for row in paired if row["kind"] != "double"]
    statistics = {
        name: {
            method: error_statistics(own, method, "best_estimate_ev") for method in coupled | single
        }
        for name, own in (groups | {"all singles": singles}).items()
    }
    unpaired = [row for row in rows if row["unpaired"]]
    listed = [
        f"{r['molecule']} {r['multiplicity']}{r['symmetry']} ({r['best_estimate_ev']:.2f} eV): "
        + r["unpaired"]
        for r in unpaired
    ]
    causes = Counter(
        "failed" if r["unpaired"].endswith(" failed") else r["unpaired"] for r in unpaired
    )
    errors = "mean absolute (signed) error in eV [states, if fewer]"
    text = (
        table(
            f"Coupled excitation energies [eV], {basis}",
            _HEADINGS | coupled,
            paired,
            digits=2,
            left=4,
        )
        + notes(f"Not paired: {len(unpaired)} of {len(rows)} states", listed)
        + notes("By cause", (f"{count}: {cause}" for cause, count in causes.most_common()))
        + _error_table(f"Single promotions, {basis}: {errors}", statistics, single)
        + _error_table(f"Coupled states, {basis}: {errors}", statistics, coupled)
    )
    return Summary(
        text, list(rows[0]) if rows else [], rows, _figure(groups, coupled, basis), statistics
    )

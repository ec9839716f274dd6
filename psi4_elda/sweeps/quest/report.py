"""The errors of the three methods by kind of state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from matplotlib.figure import Figure

from psi4_elda.results.report import number
from psi4_elda.results.result import Result
from psi4_elda.results.table import in_ev
from psi4_elda.states.labels import spin_name
from psi4_elda.sweeps.quest.pairing import Pair
from psi4_elda.sweeps.summary import Row, Summary, error_statistics, notes, table

KINDS = ("n → π*", "π → π*", "Rydberg", "other", "double")
_METHODS = {"elda_ev": "eLDA", "tdlda_ev": "TDLDA", "mom_ev": "MOM"}
_COLOURS = ("#d55e00", "#009e73", "#1f4e99")
_COLUMNS = (
    *("molecule", "quest_state", "multiplicity", "symmetry", "kind", "safe", "best_estimate_ev"),
    *("promotion", *_METHODS, "k_term_ev", "size_change_au", "note", "unpaired"),
)
_HEADINGS = {
    "molecule": "Molecule",
    "symmetry": "Symmetry",
    "kind": "Kind",
    "promotion": "State",
    "best_estimate_ev": "QUEST",
    **_METHODS,
}


def _row(pair: Pair, result: Result | None) -> Row:
    solved = (
        {state.requested: state for state in result.states if state.converged} if result else {}
    )
    reference, state = pair.reference, solved.get(pair.label)
    row: dict[str, Any] = dict.fromkeys(_COLUMNS) | {
        "molecule": pair.molecule,
        "quest_state": reference.label,
        "multiplicity": reference.multiplicity,
        "symmetry": reference.symmetry,
        "kind": reference.kind,
        "safe": reference.is_safe,
        "best_estimate_ev": reference.energy,
        "note": reference.note,
        "unpaired": pair.problem or ("" if state else f"{pair.label} failed"),
    }
    if state is None:
        return row
    tdlda = in_ev(state.tdlda_excitation_energy)
    if tdlda is not None and tdlda < 0:
        tdlda, row["note"] = None, f"{row['note']}; TDLDA is unstable".removeprefix("; ")
    return row | {
        "promotion": state.label,
        "elda_ev": in_ev(state.excitation_energy),
        "tdlda_ev": tdlda,
        "mom_ev": in_ev(state.mom_excitation_energy),
        "k_term_ev": in_ev(state.energy_terms["k"]),
        "size_change_au": pair.size_change,
    }


def _by_kind(paired: Sequence[Row]) -> dict[str, list[Row]]:
    groups = {
        f"{spin_name(spin)} {kind}": [
            row for row in paired if (row["kind"], row["multiplicity"]) == (kind, spin)
        ]
        for kind, spin in product(KINDS, (1, 3))
    }
    return {name: rows for name, rows in groups.items() if rows}


def _error_table(statistics: dict[str, Any], basis: str) -> str:
    def cell(errors: dict[str, Any], count: int) -> str | None:
        if not errors["count"]:
            return None
        fewer = f" [{errors['count']}]" if errors["count"] < count else ""
        return f"{number(errors['mean_absolute'], 2)} ({errors['mean_signed']:+.2f}){fewer}"

    rows = [
        {"kind": kind, "count": (count := methods["elda_ev"]["count"])}
        | {method: cell(errors, count) for method, errors in methods.items()}
        for kind, methods in statistics.items()
    ]
    title = f"Mean absolute (signed) error in eV [states, if fewer], {basis}"
    return table(title, {"kind": "Kind", "count": "States", **_METHODS}, rows, digits=2, left=1)


def _figure(groups: dict[str, list[Row]], basis: str) -> Figure:
    figure = Figure((8, 2 + 0.55 * len(groups)), layout="constrained")
    axes = figure.subplots()
    axes.axvline(0, color="black", linewidth=0.8)
    for place, (method, name) in enumerate(_METHODS.items()):
        points = [
            (row[method] - row["best_estimate_ev"], height + 0.24 * (place - 1))
            for height, rows in enumerate(groups.values())
            for row in rows
            if row[method] is not None
        ]
        errors, heights = zip(*points, strict=True) if points else ((), ())
        axes.plot(
            errors, heights, "os^"[place], color=_COLOURS[place], alpha=0.65, ms=4, label=name
        )
    axes.set_yticks(range(len(groups)), list(groups))
    axes.invert_yaxis()
    axes.grid(axis="x", linewidth=0.4)
    axes.set_xlabel("Calculated − QUEST best estimate (eV)")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    figure.suptitle(f"Errors of excitation energies, {basis}", parse_math=False)
    return figure


def summarise(pairs: Sequence[Pair], results: Mapping[str, Result], basis: str) -> Summary:
    rows = [_row(pair, results.get(pair.molecule)) for pair in pairs]
    paired = [row for row in rows if not row["unpaired"]]
    groups = _by_kind(paired)
    singles = [row for row in paired if row["kind"] != "double"]
    statistics = {
        name: {method: error_statistics(own, method, "best_estimate_ev") for method in _METHODS}
        for name, own in (groups | {"all singles": singles}).items()
    }
    unpaired = [
        f"{row['molecule']} {row['multiplicity']}{row['symmetry']} "
        f"({row['best_estimate_ev']:.2f} eV): {row['unpaired']}"
        for row in rows
        if row["unpaired"]
    ]
    text = (
        table(f"Excitation energies [eV], {basis}", _HEADINGS, paired, digits=2, left=4)
        + notes(f"Not paired: {len(unpaired)} of {len(rows)} states", unpaired)
        + f"\n\n{_error_table(statistics, basis)}"
    )
    return Summary(text, _COLUMNS, rows, _figure(groups, basis), statistics)

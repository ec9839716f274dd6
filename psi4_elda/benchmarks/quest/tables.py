"""The errors of each method by kind of state, from the rows of any of QUEST's sets."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import cycle, product
from typing import Any

from matplotlib.figure import Figure

from psi4_elda.benchmarks.quest.database import PEERS, ReferenceState
from psi4_elda.results.report import UNVERIFIED_FUNCTIONALS, number
from psi4_elda.states.labels import spin_name
from psi4_elda.sweeps.summary import Row, error_statistics, notes, table

KINDS = ("n → π*", "π → π*", "valence", "Rydberg", "other", "double", "ionised")
_COLOURS = ("#d55e00", "#1f4e99", "#cc79a7", "#e69f00", "#009e73", "#6b6b6b", "#56b4e9")
_MARKERS = "osD^vP"
# In the plot, the share of the distance between two kinds of state that their points fill.
_BAND_HEIGHT = 0.75
CELLS = "mean absolute (signed) error in eV [states, if fewer]"
Groups = Mapping[str, Sequence[Row]]  # under names such as "singlet Rydberg"
Methods = Mapping[str, str]  # the heading of each method, by the key of its energy in a row


def reference_cells(molecule: str, reference: ReferenceState) -> dict[str, Any]:
    """Start a state's row, with all that QUEST says of it."""
    return {
        "molecule": molecule,
        "quest_state": reference.label,
        "multiplicity": reference.multiplicity,
        "symmetry": reference.symmetry,
        "kind": reference.kind,
        "safe": reference.is_safe,
        "best_estimate_ev": reference.energy,
        **dict.fromkeys(PEERS),
        **dict(reference.peers),
    }


def heading(functional: str) -> str:
    """Return a functional's name as a table shows it."""
    if functional == "elda":
        return "eLDA"
    if functional in UNVERIFIED_FUNCTIONALS:
        return f"{functional.upper()} (unverified)"
    return functional.upper()


def peers_of(rows: Sequence[Row]) -> dict[str, str]:
    """Return those of QUEST's own methods that have a value in these rows."""
    return {key: name for key, name in PEERS.items() if any(row[key] for row in rows)}


def by_kind(paired: Sequence[Row]) -> dict[str, list[Row]]:
    """Group the rows under names such as "singlet Rydberg", leaving out empty groups."""
    groups = {}
    for kind, spin in product(KINDS, (1, 2, 3, 4)):
        if rows := [row for row in paired if row["kind"] == kind and row["multiplicity"] == spin]:
            groups[f"{spin_name(spin)} {kind}"] = rows
    return groups


def shared_by(rows: Sequence[Row], methods: Collection[str]) -> list[Row]:
    """Return the rows in which every one of the methods has a value."""
    return [row for row in rows if all(row[method] is not None for method in methods)]


def errors_by_group(groups: Groups, methods: Collection[str]) -> dict[str, Any]:
    """Return the statistics of each group and method."""
    return {
        name: {method: error_statistics(rows, method, "best_estimate_ev") for method in methods}
        for name, rows in groups.items()
    }


def error_rows(groups: Groups, methods: Collection[str]) -> list[Row]:
    """Return a row of text for each group: its "kind", its "count", and each method's `CELLS`."""

    def cell(errors: dict[str, Any], count: int) -> str | None:
        """Write "mean absolute (signed)", and the number of states if that is below `count`."""
        if not errors["count"]:
            return None
        fewer = f" [{errors['count']}]" if errors["count"] < count else ""
        return f"{number(errors['mean_absolute'], 2)} ({errors['mean_signed']:+.2f}){fewer}"

    rows: list[Row] = []
    for kind, by_method in errors_by_group(groups, methods).items():
        count = len(groups[kind])
        cells = {method: cell(errors, count) for method, errors in by_method.items()}
        rows.append({"kind": kind, "count": count, **cells})
    return rows


def error_table(title: str, groups: Groups, methods: Methods) -> str:
    """Tabulate each method's errors by kind of state."""
    headings = {"kind": "Kind", "count": "States", **methods}
    rows = error_rows(groups, methods)
    return "\n\n" + table(f"{title}: {CELLS}", headings, rows, digits=2, left=1)


def error_figure(title: str, groups: Groups, methods: Methods) -> Figure:
    """Plot every state's error, in a band for each kind of state and a line for each method."""
    figure = Figure((8, 2 + (0.25 + 0.1 * len(methods)) * len(groups)), layout="constrained")
    axes = figure.subplots()
    axes.axvline(0, color="black", linewidth=0.8)
    styles = zip(cycle(_MARKERS), cycle(_COLOURS))
    for place, (method, name) in enumerate(methods.items()):
        offset = _BAND_HEIGHT * ((place + 0.5) / len(methods) - 0.5)
        errors = []
        heights = []
        for band, rows in enumerate(groups.values()):
            for row in rows:
                if row[method] is not None:
                    errors.append(row[method] - row["best_estimate_ev"])
                    heights.append(band + offset)
        marker, colour = next(styles)
        axes.plot(errors, heights, marker, color=colour, alpha=0.65, ms=3, label=name)
    axes.set_yticks(range(len(groups)), list(groups))
    axes.invert_yaxis()
    axes.grid(axis="x", linewidth=0.4)
    axes.set_xlabel("Calculated − QUEST best estimate (eV)")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    figure.suptitle(title, parse_math=False)
    return figure


def unpaired_notes(rows: Sequence[Row]) -> str:
    """List the states that have no promotion, and count them by cause."""
    unpaired = [row for row in rows if row["unpaired"]]
    listed = []
    causes: Counter[str] = Counter()
    for row in unpaired:
        cause = row["unpaired"]
        term = f"{row['multiplicity']}{row['symmetry']}" if row["symmetry"] else row["quest_state"]
        listed.append(f"{row['molecule']} {term} ({row['best_estimate_ev']:.2f} eV): {cause}")
        causes["failed" if cause.endswith(" failed") else cause] += 1
    counted = [f"{count}: {cause}" for cause, count in causes.most_common()]
    title = f"Not paired: {len(unpaired)} of {len(rows)} states"
    return notes(title, listed) + notes("By cause", counted)


def cautions(functionals: Collection[str]) -> str:
    """Return the warnings that a table of these functionals needs, if any."""
    lines = [
        f"{functional.upper()} is unverified against its paper: its parameters are second-hand."
        for functional in functionals
        if functional in UNVERIFIED_FUNCTIONALS
    ]
    return notes("Warnings", lines)

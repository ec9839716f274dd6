"""A scan's results as a table, CSV and a plot of the curves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from psi4_elda import files
from psi4_elda.results import formats
from psi4_elda.results.records import Run
from psi4_elda.results.report import format_table, number, subject
from psi4_elda.results.table import in_ev, write_rows
from psi4_elda.units import BOHR_IN_ANGSTROM


def _abscissa(results: Sequence[Run]) -> tuple[str, list[float]]:
    """The bond that changes most, if it does so steadily and nothing else is the point."""
    symbols, places = (
        results[0].molecule.symbols,
        np.array([own.molecule.geometry for own in results]),
    )
    lengths = {
        pair: np.linalg.norm(places[:, pair[0]] - places[:, pair[1]], axis=1)
        for pair in combinations(range(len(symbols)), 2)
    }
    if lengths and len(results) > 1:
        (first, second), own = max(
            lengths.items(), key=lambda item: round(np.ptp(item[1]) / item[1].min(), 6)
        )
        if own.min() < 4 and abs(np.sign(np.diff(own)).sum()) == len(own) - 1:
            return f"{symbols[first]}{first + 1}–{symbols[second]}{second + 1} distance (Å)", list(
                own * BOHR_IN_ANGSTROM
            )
    return "Geometry", [float(k) for k in range(1, len(results) + 1)]


def _names(results: Sequence[Run]) -> list[str]:
    return [state.requested or state.label for state in results[0].states]


def describe(results: Sequence[Run]) -> str:
    name, places = _abscissa(results)
    rows = [
        [str(k), number(place, 4), number(own.ground.energy, 8)]
        + [number(in_ev(s.excitation_energy), 3) if s.converged else "LOST" for s in own.states]
        for k, (place, own) in enumerate(zip(places, results, strict=True), start=1)
    ]
    header = ["#", name, "Ground [Eh]", *_names(results)]
    text = (
        format_table("Scan: excitation energies [eV]", header, rows, 1, subject(results[0])) + "\n"
    )
    for column, own_name in enumerate(_names(results)):
        labels = [
            (k, own.states[column].label)
            for k, own in enumerate(results, start=1)
            if own.states[column].converged
        ]
        if own_name in _names(results)[:column]:
            continue
        changes = [
            f"'{now}' from {k}" for (_, before), (k, now) in pairwise(labels) if now != before
        ]
        text += f"\n    {own_name} becomes {', then '.join(changes)}." * bool(changes)
    lost = [
        f"\n    LOST at {k}, {s.requested}: {s.error}"
        for k, own in enumerate(results, start=1)
        for s in own.states
        if s.error
    ]
    return text + "".join(lost) + "\n"


def _plot(results: Sequence[Run], path: Path) -> None:
    from matplotlib.figure import Figure  # slow to import

    from psi4_elda.results.plot import save_figure

    name, places = _abscissa(results)
    figure = Figure((8, 5), layout="constrained")
    axes, zero = figure.subplots(), min(own.ground.energy or 0 for own in results)
    curves = zip(*((own.ground, *own.states) for own in results), strict=True)
    colours = {"ground": "black"}
    for label, states in zip(["ground", *_names(results)], curves, strict=True):
        energies = [in_ev(s.energy - zero) if s.energy is not None else math.nan for s in states]
        lost = sum(not state.converged for state in states)
        # Degenerate partners have one name, and so one colour and one line in the legend.
        is_named = label in axes.get_legend_handles_labels()[1] and not lost
        axes.plot(
            places,
            np.array(energies),
            "o--" if states[0].multiplicity > results[0].molecule.multiplicity else "o-",
            ms=3,
            color=colours.setdefault(label, f"C{(len(colours) - 1) % 10}"),
            label=None if is_named else label + f" (lost at {lost})" * bool(lost),
        )
    axes.set(xlabel=name, ylabel="Energy above the lowest ground state (eV)")
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    figure.suptitle(subject(results[0]), size=10, parse_math=False)
    save_figure(figure, path)


def write_curves(results: Sequence[Run], folder: Path) -> None:
    rows: list[dict[str, Any]] = [
        {
            "geometry": k,
            "state": name,
            **{
                key: getattr(state, key)
                for key in ("label", "multiplicity", "converged", "oscillator_strength")
            },
            "term": state.term or state.mulliken_irrep,
            "energy_hartree": state.energy,
            "excitation_energy_ev": in_ev(state.excitation_energy),
            "notes": " ".join([state.error] if state.error else state.warnings),
            "format_version": formats.VERSIONS["scan"],
        }
        for k, own in enumerate(results, start=1)
        for name, state in zip(["ground", *_names(results)], (own.ground, *own.states), strict=True)
    ]
    files.write_text(folder / "scan.txt", describe(results))
    write_rows(folder / "scan.csv", list(rows[0]), rows)
    _plot(results, folder / "scan.png")

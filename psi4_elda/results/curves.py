"""A scan's results as a table, CSV and a plot of the curves."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np

from psi4_elda import files
from psi4_elda.results import formats
from psi4_elda.results.records import Run, State
from psi4_elda.results.report import format_table, number, subject, wrap
from psi4_elda.results.table import in_ev, notes_text, write_rows
from psi4_elda.units import BOHR_IN_ANGSTROM

# In bohr. Two atoms that never come closer than this (2.1 Å) are not taken for a bond.
_LONGEST_BOND = 4.0
# Bonds whose relative changes agree to these decimals are tied, and the first is taken.
_TIE_DECIMALS = 6
# In hartree. Curves that stay this close (3 meV) are one line in the plot.
_SAME_CURVE = 1e-4
# The numbers in a warning that change from one geometry to the next.
_MEASUREMENT = re.compile(r"[+-]?\d+\.\d+(?:e[+-]?\d+)?|\d+%")


@dataclass(frozen=True)
class _Curve:
    """One state at every geometry."""

    name: str  # which no other curve of the scan has
    states: tuple[State, ...]

    @property
    def energies(self) -> list[float]:
        return [math.nan if state.energy is None else state.energy for state in self.states]


def _distinct(names: Sequence[str]) -> list[str]:
    """Add (a), (b) and so on to names that repeat, as those of degenerate partners do."""
    totals = Counter(names)
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        place = seen[name]
        seen[name] += 1
        mark = ascii_lowercase[place] if place < len(ascii_lowercase) else place + 1
        distinct.append(f"{name} ({mark})" if totals[name] > 1 else name)
    return distinct


def _curves(results: Sequence[Run]) -> list[_Curve]:
    """Return the ground state's curve, then that of each state in order."""
    names = _distinct([state.requested or state.label for state in results[0].states])
    by_state = zip(*(result.states for result in results), strict=True)
    ground = _Curve("ground", tuple(result.ground for result in results))
    return [ground, *(_Curve(name, states) for name, states in zip(names, by_state, strict=True))]


def _abscissa(results: Sequence[Run]) -> tuple[str, list[float]]:
    """Return the name and the values of the scan's coordinate.

    It is the distance that changes most, if that is a bond which only grows or only shrinks.
    Otherwise it is the geometry's number.
    """
    symbols = results[0].molecule.symbols
    geometries = np.array([result.molecule.geometry for result in results])
    distances = {
        (first, second): np.linalg.norm(geometries[:, first] - geometries[:, second], axis=1)
        for first, second in combinations(range(len(symbols)), 2)
    }

    def relative_change(pair: tuple[int, int]) -> float:
        return round(np.ptp(distances[pair]) / distances[pair].min(), _TIE_DECIMALS)

    if distances and len(results) > 1:
        first, second = max(distances, key=relative_change)
        lengths = distances[first, second]
        steps = np.diff(lengths)
        is_steady = (steps > 0).all() or (steps < 0).all()
        if is_steady and lengths.min() < _LONGEST_BOND:
            bond = f"{symbols[first]}{first + 1}–{symbols[second]}{second + 1}"
            return f"{bond} distance (Å)", list(lengths * BOHR_IN_ANGSTROM)
    return "Geometry", [float(point) for point in range(1, len(results) + 1)]


def _ranges(points: Sequence[int]) -> str:
    """Write rising numbers as in "1-3, 5"."""
    runs: list[list[int]] = []
    for point in points:
        if runs and point == runs[-1][-1] + 1:
            runs[-1].append(point)
        else:
            runs.append([point])
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _label_notes(curve: _Curve) -> list[str]:
    """Return a note on where a state's promotion changes its label along the scan, if it does.

    A curve whose name has (a) or (b) added also gets the label that it starts with.
    """
    labels = [
        (point, state.label) for point, state in enumerate(curve.states, start=1) if state.converged
    ]
    changes = [
        f"'{label}' from {point}"
        for (_, before), (point, label) in pairwise(labels)
        if label != before
    ]
    first = curve.states[0]
    phrases = []
    if curve.name not in (first.requested, first.label):
        phrases.append(f"starts as '{first.label}'")
    if changes:
        phrases.append(f"becomes {', then '.join(changes)}")
    return [f"{curve.name} {' and '.join(phrases)}."] if phrases else []


def _failure_notes(curve: _Curve) -> list[str]:
    """Say where a state was lost, or needed a constraint."""
    numbered = list(enumerate(curve.states, start=1))
    notes = [
        f"LOST at {point}, {curve.name}: {state.error}" for point, state in numbered if state.error
    ]
    if constrained := [point for point, state in numbered if state.constrained]:
        notes.append(f"{curve.name} is constrained at {_ranges(constrained)}.")
    return notes


def _merged(texts: Sequence[str]) -> str:
    """Write warnings that differ only in their numbers as one, with each number's range."""
    spans = []
    # Each turn takes the number that stands in the same place in every text.
    for values in zip(*map(_MEASUREMENT.findall, texts), strict=True):
        ordered = sorted(values, key=lambda value: float(value.rstrip("%")))
        least, most = ordered[0], ordered[-1]
        spans.append(least if least == most else f"{least} to {most}")
    return _MEASUREMENT.sub(lambda _: spans.pop(0), texts[0])


def _warning_notes(results: Sequence[Run], curves: Sequence[_Curve]) -> list[str]:
    """Give each kind of warning once, with the states and the geometries that it concerns."""
    sources = [(curve.name, [state.warnings for state in curve.states]) for curve in curves]
    sources.append(("", [result.warnings for result in results]))
    # By the warning's wording without its numbers: each state, geometry and full text.
    kinds: dict[tuple[str, ...], list[tuple[str, int, str]]] = {}
    for name, by_point in sources:
        for point, texts in enumerate(by_point, start=1):
            for text in dict.fromkeys(texts):
                wording = tuple(_MEASUREMENT.split(text))
                kinds.setdefault(wording, []).append((name, point, text))
    notes = []
    for cases in kinds.values():
        points: dict[str, set[int]] = {}
        for name, point, _ in cases:
            points.setdefault(name, set()).add(point)
        places = [f"{name} at {_ranges(sorted(points[name]))}".strip() for name in points]
        merged = _merged([text for _, _, text in cases])
        notes.append(f"Warning, {'; '.join(places)}: {merged}")
    return notes


def _cell(curve: _Curve, index: int) -> str:
    """Write a state's excitation energy, and which state in order of energy it is there."""
    state = curve.states[index]
    if not state.converged:
        return "LOST"
    energy = number(in_ev(state.excitation_energy), 3)
    if not any(other.adiabatic_name for other in curve.states):
        return energy
    return f"{energy} {state.adiabatic_name or ' ?'}"


def _order_notes(curve: _Curve) -> list[str]:
    """Say where a coupled state's place in order of energy is not known."""
    unplaced = [
        point
        for point, state in enumerate(curve.states[1:], start=2)
        if state.converged and not state.adiabatic_name
    ]
    if not (unplaced and curve.states[0].weights):
        return []
    return [f"{curve.name} may have crossed other states at {_ranges(unplaced)}."]


def describe(results: Sequence[Run]) -> str:
    """Return the table of excitation energies, with notes and warnings under it."""
    coordinate, places = _abscissa(results)
    curves = _curves(results)
    excited = curves[1:]
    rows = []
    for point, (place, result) in enumerate(zip(places, results, strict=True), start=1):
        energies = [_cell(curve, point - 1) for curve in excited]
        rows.append([str(point), number(place, 4), number(result.ground.energy, 8), *energies])
    header = ["#", coordinate, "Ground [Eh]", *(curve.name for curve in excited)]
    table = format_table("Scan: excitation energies [eV]", header, rows, 1, subject(results[0]))
    notes = [note for curve in excited for note in _label_notes(curve)]
    notes += [note for curve in excited for note in _order_notes(curve)]
    notes += [note for curve in excited for note in _failure_notes(curve)]
    notes += _warning_notes(results, curves)
    return "\n".join([table, "", *map(wrap, notes)]) + "\n"


def _coinciding(curves: Sequence[_Curve]) -> list[list[_Curve]]:
    """Group the curves of one spin that would hide each other, as degenerate partners do."""
    groups: list[list[_Curve]] = []
    for curve in curves:
        for group in groups:
            same_spin = group[0].states[0].multiplicity == curve.states[0].multiplicity
            if same_spin and np.allclose(
                group[0].energies, curve.energies, rtol=0, atol=_SAME_CURVE, equal_nan=True
            ):
                group.append(curve)
                break
        else:
            groups.append([curve])
    return groups


def _plot(results: Sequence[Run], path: Path) -> None:
    """Draw the ground state in black, and states of a higher spin with dashed lines."""
    from matplotlib.figure import Figure  # slow to import

    from psi4_elda.results.plot import save_figure

    coordinate, places = _abscissa(results)
    figure = Figure((8, 5), layout="constrained")
    axes = figure.subplots()
    zero = min(result.ground.energy or 0 for result in results)
    for index, group in enumerate(_coinciding(_curves(results))):
        curve = group[0]
        label = ",\n".join(member.name for member in group)
        if lost := sum(not state.converged for state in curve.states):
            label += f" (lost at {lost})"
        is_higher_spin = curve.states[0].multiplicity > results[0].molecule.multiplicity
        axes.plot(
            places,
            np.array([in_ev(energy - zero) for energy in curve.energies]),
            "o--" if is_higher_spin else "o-",
            ms=3,
            color="black" if index == 0 else f"C{index - 1}",
            label=label,
        )
    axes.set(xlabel=coordinate, ylabel="Energy above the lowest ground state (eV)")
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    figure.suptitle(subject(results[0]), size=10, wrap=True, parse_math=False)
    save_figure(figure, path)


def _csv_row(point: int, name: str, state: State, result: Run) -> dict[str, Any]:
    """Return the row of the state called `name` at the geometry numbered `point`."""
    run_warnings = result.warnings if state is result.ground else ()
    return {
        "geometry": point,
        "state": name,
        "label": state.label,
        "multiplicity": state.multiplicity,
        "converged": state.converged,
        "oscillator_strength": state.oscillator_strength,
        "term": state.term or state.mulliken_irrep,
        "energy_hartree": state.energy,
        "excitation_energy_ev": in_ev(state.excitation_energy),
        "notes": " ".join([notes_text(state), *run_warnings]).strip(),
        "format_version": formats.VERSIONS["scan"],
        "solvent_shift_ev": in_ev(state.solvent_shift),
        "emission_energy_ev": in_ev(state.emission_energy),
        "surroundings": str(result.surroundings or ""),
        "adiabatic_name": state.adiabatic_name,
    }


def write_curves(results: Sequence[Run], folder: Path) -> None:
    """Write scan.txt, scan.csv and scan.png. A run's warnings go in its ground state's row."""
    ground, *excited = _curves(results)
    rows = []
    for index, result in enumerate(results):
        rows.append(_csv_row(index + 1, ground.name, result.ground, result))
        rows += [_csv_row(index + 1, curve.name, curve.states[index], result) for curve in excited]
    files.write_text(folder / "scan.txt", describe(results))
    write_rows(folder / "scan.csv", list(rows[0]), rows)
    _plot(results, folder / "scan.png")

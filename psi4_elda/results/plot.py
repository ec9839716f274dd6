"""The picture of a result: the methods' levels side by side, and an absorption spectrum."""

from __future__ import annotations

import os
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from psi4_elda import files
from psi4_elda.errors import InputError, unknown_choice
from psi4_elda.results.records import Run, State, TdldaRoot
from psi4_elda.results.report import method_name
from psi4_elda.units import HARTREE_IN_EV

_WIDTH_EV = 0.3  # full width at half maximum of each line
_SINGLET, _TRIPLET, _DOUBLE = "#1f4e99", "#6b6b6b", "#d55e00"
_TDLDA = "#009e73"
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_HALF_LEVEL = 0.18


@dataclass(frozen=True)
class _Level:
    energy: float  # eV
    key: str | None  # levels with one key are joined across the methods
    text: str
    is_triplet: bool
    is_double: bool
    strength: float


def _level(source: State | TdldaRoot, energy: float, key: str | None, strength: float) -> _Level:
    spin = str(source.multiplicity or "").translate(_SUPERSCRIPTS)
    text = spin + (source.term or source.mulliken_irrep)
    is_double = getattr(source, "kind", "") == "double"
    return _Level(
        energy * HARTREE_IN_EV, key, text, (source.multiplicity or 0) > 2, is_double, strength
    )


def _columns(result: Run) -> dict[str, list[_Level]]:
    columns = {}
    if result.coupled:
        columns["Coupled"] = [
            _Level(
                s.excitation_energy * HARTREE_IN_EV,
                next(iter(s.weights)),
                str(s.multiplicity).translate(_SUPERSCRIPTS) + s.term,
                *(s.multiplicity > 2, s.is_double, s.oscillator_strength or 0),
            )
            for s in result.coupled
            if s.excitation_energy is not None
        ]
    columns[method_name(result) + "\npromotions" * bool(result.coupled)] = [
        _level(s, s.excitation_energy, s.label, s.oscillator_strength or 0)
        for s in result.states
        if s.excitation_energy is not None
    ]
    if "mom" in result.compare:
        columns["MOM"] = [
            _level(s, s.mom_excitation_energy, s.label, 0)
            for s in result.states
            if s.mom_excitation_energy is not None
        ]
    if tdlda := result.tdlda:
        roots = (*tdlda.singlets, *tdlda.triplets, *tdlda.unrestricted)
        levels = [_level(r, r.excitation_energy, r.partner, r.oscillator_strength) for r in roots]
        columns["TDLDA"] = levels
    return columns


def spread(positions: list[float], gap: float) -> list[float]:
    """The nearest positions to these, sorted, that are at least `gap` apart."""
    groups: list[list[float]] = []
    for index, position in enumerate(positions):
        groups.append([position - index * gap])
        while len(groups) > 1 and np.mean(groups[-2]) > np.mean(groups[-1]):
            groups[-2:] = [groups[-2] + groups[-1]]
    starts = [float(np.mean(group)) for group in groups for _ in group]
    return [start + index * gap for index, start in enumerate(starts)]


def _colour(level: _Level) -> str:
    return _DOUBLE if level.is_double else _TRIPLET if level.is_triplet else _SINGLET


def _draw_levels(
    axes: Axes, columns: dict[str, list[_Level]], label_gap: float, spins: list[str]
) -> None:
    for x, levels in enumerate(columns.values()):
        # The components of a degenerate state are one level.
        levels = sorted(
            {(round(own.energy, 4), own.text): own for own in levels}.values(),
            key=lambda own: own.energy,
        )
        heights = spread([level.energy for level in levels], label_gap)
        for level, height in zip(levels, heights, strict=True):
            ends, colour = [x - _HALF_LEVEL, x + _HALF_LEVEL], _colour(level)
            style = "--" if level.is_triplet else "-"
            axes.plot(ends, [level.energy] * 2, style, color=colour, linewidth=1.8)
            if level.is_double:
                axes.plot([x - 0.03, x + 0.03], [level.energy] * 2, "^", color=colour, markersize=6)
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.3, "alpha": 0.8}
            axes.text(
                ends[1] + 0.03, height, level.text, color=colour, va="center", size=8, bbox=backing
            )
            axes.update_datalim([(x, height)])
    for x, (left, right) in enumerate(pairwise(columns.values())):
        energies = {level.key: level.energy for level in right if level.key}
        for level in left:
            if level.key and level.key in energies:
                ends = [x + _HALF_LEVEL, x + 1 - _HALF_LEVEL]
                axes.plot(
                    ends, [level.energy, energies[level.key]], ":", color="0.6", linewidth=0.8
                )
    names = [name + "\n(no doubles)" * (name == "TDLDA") for name in columns]
    axes.set_xticks(range(len(columns)), names)
    axes.set(xlim=(-0.4, len(columns) - 0.45), ylabel="Excitation energy (eV)")
    handles = [
        Line2D([], [], color=_SINGLET, label=spins[0]),
        Line2D([], [], color=_TRIPLET, linestyle="--", label=spins[1]),
        Line2D([], [], color=_DOUBLE, marker="^", label="double"),
    ]
    axes.legend(
        handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False
    )


def _draw_spectrum(axes: Axes, columns: dict[str, list[_Level]], low: float, high: float) -> None:
    grid = np.linspace(low, high, max(800, int((high - low) / _WIDTH_EV * 10)))
    for name, colour in ((next(iter(columns)), _SINGLET), ("TDLDA", _TDLDA)):
        if levels := columns.get(name):
            energies, strengths = np.array([(level.energy, level.strength) for level in levels]).T
            lines = np.exp2(-4 * np.square((grid[:, None] - energies) / _WIDTH_EV))
            axes.plot(lines @ strengths, grid, color=colour, label=name)
            axes.hlines(energies, 0, strengths, color=colour, linewidth=0.8)
    # Dark states would otherwise be magnified until rounding looked like a band.
    axes.set_xlim(0, max(axes.get_xlim()[1], 1e-3))
    axes.set_xlabel(f"Oscillator strength\n(lines {_WIDTH_EV} eV wide)")
    if axes.lines:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    formats, suffix = FigureCanvasBase.get_supported_filetypes(), Path(path).suffix[1:].lower()
    if suffix not in formats:
        raise InputError(unknown_choice("picture format", suffix, formats))
    with files.replacing(path) as partial:
        figure.savefig(partial, dpi=130)


def plot(result: Run, path: str | os.PathLike[str]) -> None:
    columns = _columns(result)
    energies = [level.energy for levels in columns.values() for level in levels] or [0.0]
    low, high = min(energies) - 0.6, max(energies) + 0.6
    height = min(max(5.5, 0.25 * max(map(len, columns.values()))), 40)
    figure = Figure((4.5 + 1.7 * len(columns), height), layout="constrained")
    spins = (
        ["doublet", "quartet"] if result.molecule.multiplicity % 2 == 0 else ["singlet", "triplet"]
    )
    ratios = [max(len(columns), 1.8), 1.4]
    levels, spectrum = figure.subplots(1, 2, sharey=True, width_ratios=ratios)
    _draw_levels(levels, columns, (high - low) * 0.17 / height, spins)
    _draw_spectrum(spectrum, columns, low, high)
    failed = sum(not state.converged for state in result.states)
    note = f" ({failed} failed, not shown)" if failed else ""
    figure.suptitle(
        f"{result.molecule.formula} / {result.xc} / {result.basis}{note}", parse_math=False
    )
    save_figure(figure, path)

"""Results as CSV: one row for each state of each method."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from psi4_elda import files
from psi4_elda.results.formats import VERSIONS
from psi4_elda.results.records import CoupledState, Run, State
from psi4_elda.units import HARTREE_IN_EV

COLUMNS = (
    *("method", "label", "kind", "multiplicity", "irrep", "mulliken_irrep", "term", "converged"),
    *("energy_hartree", "excitation_energy_ev", "oscillator_strength", "k_term_ev"),
    *("dipole_x_au", "dipole_y_au", "dipole_z_au", "ground_overlap", "fock_builds", "notes"),
    *("format_version", "xc", "constrained", "weights"),
)


def in_ev(energy: float | None) -> float | None:
    return None if energy is None else energy * HARTREE_IN_EV


def _weights(weights: Mapping[str, float]) -> str:
    return "; ".join(
        f"{label}: {weight:.3f}" for label, weight in weights.items() if weight > 0.005
    )


def _coupled_row(state: CoupledState) -> dict[str, Any]:
    return {
        key: getattr(state, key)
        for key in ("multiplicity", "term", "converged", "oscillator_strength")
    } | {
        "method": "coupled",
        "label": next(iter(state.weights)),
        "kind": "double" if state.is_double else "single",
        "energy_hartree": state.energy,
        "excitation_energy_ev": in_ev(state.excitation_energy),
        **dict(zip(COLUMNS[12:15], state.dipole or (), strict=False)),
        "notes": " ".join(state.warnings),
        "weights": _weights(state.weights),
    }


def _state_rows(state: State) -> Iterator[dict[str, Any]]:
    shared = {key: getattr(state, key) for key in COLUMNS[1:7]}
    yield shared | {
        "method": "elda",
        "constrained": state.constrained,
        "weights": _weights(state.weights),
        "converged": state.converged,
        "energy_hartree": state.energy,
        "excitation_energy_ev": in_ev(state.excitation_energy),
        "oscillator_strength": state.oscillator_strength,
        "k_term_ev": in_ev(state.energy_terms.get("k")),
        **dict(zip(COLUMNS[12:15], state.dipole or (), strict=False)),
        "ground_overlap": state.ground_overlap,
        "fock_builds": state.fock_builds,
        "notes": " ".join([state.error] if state.error else state.warnings),
    }
    if state.mom_energy is not None:
        yield shared | {
            "method": "mom",
            "converged": True,
            "energy_hartree": state.mom_energy,
            "excitation_energy_ev": in_ev(state.mom_excitation_energy),
        }


def rows(result: Run) -> list[dict[str, Any]]:
    found = [row for state in (result.ground, *result.states) for row in _state_rows(state)]
    found += map(_coupled_row, result.coupled)
    if tdlda := result.tdlda:
        found += [
            {key: getattr(root, key) for key in (*COLUMNS[3:7], "oscillator_strength")}
            | {"method": "tdlda", "label": root.promotion, "kind": "single", "converged": True}
            | {"excitation_energy_ev": in_ev(root.excitation_energy)}
            | {"notes": "unstable" if root.unstable else ""}
            for root in (*tdlda.singlets, *tdlda.triplets, *tdlda.unrestricted)
        ]
    if ensemble := result.ensemble:
        entries = [("ensemble", ensemble.energy, "")]
        entries += [(m.label, m.energy, f"weight {m.weight:g}") for m in ensemble.members]
        keys = ("label", "energy_hartree", "notes")
        shared = {"method": "ensemble", "converged": True}
        found += [shared | dict(zip(keys, entry, strict=True)) for entry in entries]
    return [
        row
        | {
            "format_version": VERSIONS["result"],
            "xc": result.compare_xc if row["method"] in result.compare else result.xc,
        }
        for row in found
    ]


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def write_rows(
    path: str | os.PathLike[str], columns: Sequence[str], records: Iterable[Mapping[str, Any]]
) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns)
    writer.writeheader()
    writer.writerows({key: _as_text(cell) for key, cell in row.items()} for row in records)
    files.write_text(path, text.getvalue())


def write_csv(result: Run, path: str | os.PathLike[str]) -> None:
    write_rows(path, COLUMNS, rows(result))

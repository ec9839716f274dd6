"""Regenerates the paper's three applications, and checks them against an independent program."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import independent
import spectra

from psi4_elda import EldaError, files
from psi4_elda.benchmarks import ionisation, ts12
from psi4_elda.cli.sweeping import add_resource_arguments, resources
from psi4_elda.results.table import in_ev
from psi4_elda.sweeps.folder import SweepFolder
from psi4_elda.sweeps.summary import table, write_summary
from psi4_elda.sweeps.timers import leave_no_timer_file

_BASIS = "aug-cc-pvqz"
_HEADINGS = {
    "name": "Value",
    "ours": "Ours",
    "reference": "Reference",
    "tolerance": "Tolerance",
    "verdict": "Agrees",
}
Check = tuple[str, float | None, float, float]  # name, ours, reference, tolerance


def _ionisation(folder: SweepFolder) -> Iterator[Check]:
    summary = ionisation.sweep(folder, _BASIS, list(ionisation.EXPERIMENT))
    print(write_summary(folder, summary))
    for row in summary.rows:
        references = independent.IONISATION[row["atom"]]
        for method, value in zip(("dwocc", "wocc", "lsda"), references, strict=True):
            name = f"{row['atom']} {method} [eV]"
            yield name, row[f"{method}_ev"], value, independent.IONISATION_TOLERANCE


def _ts12(folder: SweepFolder) -> Iterator[Check]:
    summary = ts12.sweep(folder, _BASIS, list(ts12.SYSTEMS))
    print(write_summary(folder, summary))
    for row in summary.rows:
        name = f"{row['system']} [kcal/mol]"
        value = independent.TS12[row["system"]]
        yield name, row["elda_kcal_mol"], value, independent.TS12_TOLERANCE


def _spectra(folder: SweepFolder) -> Iterator[Check]:
    outcomes = folder.run({name: spectra.task(name) for name in independent.STATES})
    if folder.failures:
        raise EldaError(" ".join(f"{name}: {error}" for name, error in folder.failures.items()))
    results = {name: outcome.result for name, outcome in outcomes.items()}
    print(write_summary(folder, spectra.summarise(results)))
    for name, result in results.items():
        energy = independent.GROUND[name][1]
        yield f"{name} ground [Eh]", result.ground.energy, energy, independent.GROUND_TOLERANCE
        ours = {state.requested: in_ev(state.excitation_energy) for state in result.states}
        for label, (value, tolerance, _) in independent.STATES[name].items():
            yield f"{name} {label} [eV]", ours[label], value, tolerance


_APPLICATIONS: dict[str, Callable[[SweepFolder], Iterator[Check]]] = {
    "ip": _ionisation,
    "ts12": _ts12,
    "spectra": _spectra,
}


def _reproduce(name: str, arguments: argparse.Namespace) -> bool:
    settings = {} if name == "spectra" else {"basis": _BASIS}
    folder = SweepFolder(arguments.output / name, name, settings, resources(arguments))
    rows = []
    for label, ours, reference, tolerance in _APPLICATIONS[name](folder):
        agrees = ours is not None and abs(ours - reference) <= tolerance
        cells = (label, ours, reference, tolerance, "yes" if agrees else "NO")
        rows.append(dict(zip(_HEADINGS, cells, strict=True)))
    title = "Against the independent values"
    wrong = [row for row in rows if row["verdict"] == "NO"]
    files.write_text(folder.path / "checks.txt", table(title, _HEADINGS, rows, 5, left=1) + "\n")
    if wrong:
        print(table(title, _HEADINGS, wrong, 5, left=1) + "\n")
    print(f"  {len(rows) - len(wrong)} of {len(rows)} values agree. Files are in {folder.path}.\n")
    return not wrong


def main() -> int:
    leave_no_timer_file()
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_APPLICATIONS, default=list(_APPLICATIONS))
    parser.add_argument("--output", type=Path, default=Path("results/paper"), metavar="FOLDER")
    add_resource_arguments(parser)
    arguments = parser.parse_args()
    try:
        agreements = [_reproduce(name, arguments) for name in arguments.only]
    except EldaError as error:
        print(f"reproduce: {error}", file=sys.stderr)
        return 1
    return 0 if all(agreements) else 1


if __name__ == "__main__":
    sys.exit(main())

"""Chooses a functional on QUESTDB's small molecules, then reports on larger ones, once.

Both stages resume. Each leaves its tables in STAGE.md and its picture in STAGE.png.
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from psi4_elda import files
from psi4_elda.benchmarks import quest
from psi4_elda.benchmarks.quest import tables
from psi4_elda.benchmarks.quest.database import QuestEntry, read_set
from psi4_elda.benchmarks.quest.pairing import RULES
from psi4_elda.cli.keywords import parse_options
from psi4_elda.cli.sweeping import add_resource_arguments, chosen, resources
from psi4_elda.errors import EldaError, InputError
from psi4_elda.results.plot import save_figure
from psi4_elda.sweeps.folder import SweepFolder
from psi4_elda.sweeps.summary import Row, error_statistics, write_summary
from psi4_elda.sweeps.timers import leave_no_timer_file
from psi4_elda.workflow.request import Request

# Two global hybrids, three range-separated ones and three hybrid meta-GGAs.
FUNCTIONALS = ("pbe0", "bhhlyp", "cam-b3lyp", "wb97x-d", "lrc-wpbeh", "m06-2x", "m08-hx", "mn15")
USUAL = "cam-b3lyp"  # the report sets the choice beside this one
DIFFUSE, COMPACT = "aug-cc-pvdz", "def2-svp"
OPTIONS = (
    "dft_radial_points=50",
    "dft_spherical_points=194",
    "d_convergence=1e-4",
    "e_convergence=1e-5",
)

# The pairing rules were set on the molecules with so few atoms other than hydrogen, and these.
MOST_SMALL_ATOMS = 4
ALSO_SMALL = ("Benzene", "Benzoquinone", "Furan", "Pyrazine", "Pyridine", "Tetrazine")
# Every other molecule of the main set with five or six such atoms. None was used to set anything.
HELD_OUT = (
    "Borole",
    "Cyclopentadiene",
    "Cyclopentadienethione",
    "Cyclopentadienone",
    "Difluorodiazirine",
    "Hexatriene",
    "Imidazole",
    "Oxalyl_fluoride",
    "Pyridazine",
    "Pyridinium",
    "Pyrimidine",
    "Pyrrole",
    "Streptocyanine-C3",
    "Thiophene",
    "Triazine",
)


def _column(functional: str) -> str:
    return f"{functional}_coupled_ev"


def _state_key(row: Row) -> tuple[Any, ...]:
    """What tells a state from all others, in any basis."""
    return row["molecule"], row["multiplicity"], row["quest_state"], row["best_estimate_ev"]


def _singles(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row["kind"] != "double"]


def _markdown(title: str, groups: tables.Groups, methods: tables.Methods) -> str:
    """Lay out a table of errors as docs/accuracy.md has them."""
    lines = [["Kind", "States", *methods.values()], ["---", *["--:"] * (1 + len(methods))]]
    for row in tables.error_rows(groups, methods):
        cells = [(row[method] or "none").replace("-", "−") for method in methods]
        lines.append([row["kind"][0].upper() + row["kind"][1:], str(row["count"]), *cells])
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"### {title}\n\n{body}"


class Survey:
    """The sweeps of one stage, and the text that they add up to."""

    def __init__(self, arguments: argparse.Namespace, functionals: Sequence[str]) -> None:
        self._arguments = arguments
        self._functionals = functionals
        self.ours = {_column(name): tables.heading(name) for name in ("elda", *functionals)}
        self.parts = [f"Pairing rules {RULES}; {' '.join(OPTIONS)}. Cells: {tables.CELLS}."]
        self.has_failures = False

    def sweep(self, name: str, basis: str, molecules: Sequence[QuestEntry]) -> list[Row]:
        """Run or resume a folder that `psi4-elda quest` opens too, and return its paired rows."""
        options = parse_options(OPTIONS)
        path = self._arguments.output / f"{name}-{basis}"
        settings = {"basis": basis, "options": options}
        folder = SweepFolder(path, "quest", settings, resources(self._arguments))
        summary = quest.sweep(folder, basis, molecules, self._functionals, options)
        write_summary(folder, summary)
        paired = [row for row in summary.rows if not row["unpaired"]]
        self.has_failures |= bool(folder.failures)
        self.parts.append(
            f"In {basis}, {len(paired)} of the {len(summary.rows)} states of {len(molecules)} "
            f"molecules are paired. Tasks with a failure: {', '.join(folder.failures) or 'none'}. "
            f"{path / 'summary.txt'} has the details."
        )
        return paired

    def tabulate(self, title: str, rows: Sequence[Row], is_plotted: bool = False) -> None:
        """Add the errors by kind of state, with QUEST's own methods beside ours."""
        methods = self.ours | tables.peers_of(rows)
        kinds = tables.by_kind(rows)
        singles = _singles(rows)
        totals = {"all singles": singles, "shared singles": tables.shared_by(singles, methods)}
        self.parts.append(_markdown(title, kinds | totals, methods))
        if is_plotted:
            save_figure(tables.error_figure(title, kinds, methods), self._file(".png"))

    def _file(self, suffix: str) -> Path:
        return self._arguments.output / (self._arguments.stage + suffix)

    def finish(self) -> int:
        """Write and print the text, and return the exit status."""
        text = "\n\n".join(self.parts) + "\n"
        files.write_text(self._file(".md"), text)
        print(text)
        return int(self.has_failures)


def _best(rows: Sequence[Row], functionals: Sequence[str]) -> str:
    """Return the functional of least mean absolute error, on the singles that all of them give."""
    shared = tables.shared_by(_singles(rows), [_column(name) for name in functionals])
    if not shared:
        raise InputError("No state has a value under every functional, so none can be chosen.")

    def error(functional: str) -> float:
        return error_statistics(shared, _column(functional), "best_estimate_ev")["mean_absolute"]

    return min(functionals, key=error)


def choose(arguments: argparse.Namespace, entries: Mapping[str, QuestEntry]) -> int:
    """Run the small molecules in both bases, and store the best functional in the diffuse one."""
    small = [
        name
        for name, entry in entries.items()
        if 0 < entry.heavy_atoms <= MOST_SMALL_ATOMS or name in ALSO_SMALL
    ]
    molecules = [entries[name] for name in chosen("small molecule", arguments.molecules, small)]
    functionals = list(dict.fromkeys(arguments.xc))
    for name in functionals:
        Request.from_keywords({"xc": name})  # refuses an unknown one before any work
    survey = Survey(arguments, functionals)
    diffuse = survey.sweep("small", DIFFUSE, molecules)
    survey.tabulate(f"Small molecules, {DIFFUSE}", diffuse, is_plotted=True)
    compact = survey.sweep("small", COMPACT, [entry.valence_only() for entry in molecules])

    complete = [tables.shared_by(rows, survey.ours) for rows in (diffuse, compact)]
    in_both = set.intersection(*({_state_key(row) for row in rows} for rows in complete))
    for basis, rows in ((DIFFUSE, diffuse), (COMPACT, compact)):
        valence = [row for row in rows if _state_key(row) in in_both]
        survey.tabulate(f"Valence states that both bases give, {basis}", valence)

    best = _best(diffuse, functionals)
    survey.parts.append(f"The least error on singles in {DIFFUSE} is {tables.heading(best)}'s.")
    if len(molecules) == len(small):
        choice = {"functional": best, "among": functionals, "pairing_rules": RULES}
        files.write_text(arguments.output / "choice.json", json.dumps(choice))
    return survey.finish()


def report(arguments: argparse.Namespace, entries: Mapping[str, QuestEntry]) -> int:
    """Run the held-out molecules under the functional that was chosen without them."""
    path = arguments.output / "choice.json"
    choice = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    if choice.get("pairing_rules") != RULES:
        raise InputError(f"{path} holds no choice. Run `choose` on all small molecules first.")
    molecules = [entries[name] for name in chosen("molecule", HELD_OUT, entries)]
    survey = Survey(arguments, list(dict.fromkeys([choice["functional"], USUAL])))
    survey.parts.append(f"{choice['functional']} was chosen among {', '.join(choice['among'])}.")
    rows = survey.sweep("held-out", DIFFUSE, molecules)
    survey.tabulate(f"Held-out molecules, {DIFFUSE}", rows, is_plotted=True)
    return survey.finish()


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="scripts/survey", description=__doc__)
    stages = parser.add_subparsers(dest="stage", required=True)
    for run in (choose, report):
        stage = stages.add_parser(run.__name__, help=run.__doc__)
        stage.set_defaults(run=run)
        stage.add_argument("questdb", type=Path, help="a checkout of QUESTDB")
        stage.add_argument("--output", type=Path, default=Path("results/survey"))
        add_resource_arguments(stage)
        if run is choose:
            stage.add_argument("--xc", nargs="+", type=str.lower, default=FUNCTIONALS)
            stage.add_argument("--molecules", nargs="+", help="only these, to store no choice")
    arguments = parser.parse_args(words)
    leave_no_timer_file()
    try:
        entries = {entry.name: entry for entry in read_set(arguments.questdb, "main")}
        return arguments.run(arguments, entries)
    except EldaError as error:
        parser.exit(2, f"scripts/survey: error: {error}\n")


if __name__ == "__main__":
    sys.exit(main())

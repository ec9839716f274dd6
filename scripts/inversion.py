"""The inverted singlet-triplet gaps of heptazine and cyclazine, by eLDA and by MOM."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psi4

import psi4_elda
from psi4_elda.benchmarks.quest.database import geometry_file
from psi4_elda.results.report import format_table, number
from psi4_elda.results.table import in_ev
from psi4_elda.sweeps.timers import leave_no_timer_file

# The lowest A2' singlet and triplet in eV: QUESTDB's best estimates, in its set CHROM.
BEST_ESTIMATES = {"heptazine": (2.717, 2.936), "cyclazine": (0.979, 1.110)}
HEADER = ("Molecule", "Method", "Singlet", "Triplet", "Gap", "Purified gap", "<S^2> S", "<S^2> T")


def _promotion(ground: psi4_elda.Result) -> str:
    """Name a1'' -> a2''. In a small basis a lone pair may lie above that hole."""
    *_, hole = (o for o in ground.orbitals if o.occupation and o.term == "A1''")
    particle, *_ = (o for o in ground.orbitals if not o.occupation and o.term == "A2''")
    return f"{hole.label} -> {particle.label}"


def _cells(
    singlet: float | None, triplet: float | None, purified: float | None = None
) -> list[str]:
    """Write two energies in eV, their gap, and the gap of the purified singlet."""
    gaps = [None if None in (upper, triplet) else upper - triplet for upper in (singlet, purified)]
    return [number(value, 2) for value in (singlet, triplet, *gaps)]


def _rows(path: Path, basis: str, functionals: list[str], folder: str) -> Iterator[list[str]]:
    """Yield MOM's row for each functional, then eLDA's. The checkpoint `folder` serves them all."""
    promotion = _promotion(psi4_elda.run(path, basis, checkpoint=folder))
    labels = [f"singlet {promotion}", f"triplet {promotion}"]
    for name in functionals:
        result = psi4_elda.run(
            path, basis, labels, compare="mom", compare_xc=name, checkpoint=folder
        )
        energies = [state.mom_excitation_energy for state in result.states]
        energies.append(result.states[0].mom_purified_excitation_energy)
        spins = [number(state.mom_spin_squared, 2) for state in result.states]
        yield [f"MOM {name}", *_cells(*map(in_ev, energies)), *spins]
    is_warned = any("alternate atoms" in text for text in result.states[0].warnings)
    restricted = _cells(*(in_ev(state.excitation_energy) for state in result.states))
    yield ["eLDA, with the warning" if is_warned else "eLDA", *restricted, "0.00", "2.00"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/inversion", description=__doc__)
    parser.add_argument("questdb", type=Path, help="a checkout of QUESTDB, for the geometries")
    parser.add_argument("--xc", nargs="+", default=["pw92", "pbe0", "cam-b3lyp"], help="for MOM")
    parser.add_argument("--basis", default="def2-svp")
    parser.add_argument("--molecules", nargs="+", choices=BEST_ESTIMATES, default=BEST_ESTIMATES)
    arguments = parser.parse_args()
    leave_no_timer_file()
    psi4.core.be_quiet()
    psi4.set_memory("3 GB")
    rows = []
    for name in arguments.molecules:
        path = geometry_file(arguments.questdb, name)
        with tempfile.TemporaryDirectory() as folder:
            rows += [[name, *row] for row in _rows(path, arguments.basis, arguments.xc, folder)]
        rows.append([name, "QUESTDB", *_cells(*BEST_ESTIMATES[name]), "-", "-"])
    print(format_table(f"Inverted singlets [eV], {arguments.basis}", HEADER, rows, left=2))


if __name__ == "__main__":
    main()

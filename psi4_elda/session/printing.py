"""What goes to Psi4's output while a calculation runs."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from psi4_elda.energy.theory import Theory
from psi4_elda.engine import Engine, System, has_thinned_grid, runtime
from psi4_elda.solver.walk import Step
from psi4_elda.states.orbitals import Orbitals

Item = TypeVar("Item")

_TERM_NAMES = {
    "nuclear": "Nuclear Repulsion Energy",
    "one-electron": "One-Electron Energy",
    "hartree": "Hartree Energy",
    "k": "K Term",
    "coupling": "Coupling of Pairs",
    "dispersion": "Dispersion Energy",
    "xc": "Exchange-Correlation Energy",
    "external": "Charges and Field",
    "solvent": "Solvent Polarisation",
}
_FRONTIER_ORBITALS = 8  # how many occupied orbitals are printed, and how many empty ones
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def silenced() -> Iterator[list[str]]:
    """Print nothing in this block, and collect the lines in the list that it yields."""
    lines: list[str] = []
    token = _collected.set(lines)
    try:
        yield lines
    finally:
        _collected.reset(token)


def in_one_piece(work: Callable[[Item], object]) -> Callable[[Item], None]:
    """Wrap `work` for other threads: its lines go where this thread's do, together at its end."""
    outer = _collected.get()
    write = runtime.print_out if outer is None else outer.append

    def collecting(item: Item) -> None:
        with silenced() as lines:
            try:
                work(item)
            finally:
                if lines:
                    write("\n".join(lines))

    return collecting


def print_out(text: str) -> None:
    """Write to Psi4's output, or to the collected lines inside a `silenced` block."""
    if (lines := _collected.get()) is None:
        runtime.print_out(text)
    else:
        lines.append(text)


def header(system: System, theory: Theory) -> None:
    """Print the title, the citations and the geometry."""
    rule = " " * 9 + "-" * 57
    title = "eLDA: ensemble LDA for excited states".center(75).rstrip()
    citations = "\n    ".join(theory.citations)
    print_out(f"\n{rule}\n{title}\n{rule}\n\n  Please cite:\n    {citations}")
    print_out("\n  ==> Geometry <==\n")
    system.molecule.print_out()


def set_up(engine: Engine, theory: Theory) -> None:
    """Print the settings."""
    system, grid = engine.system, engine.grid
    thinned = "thinned near the nuclei, " if has_thinned_grid(system) else ""
    options = dict(system.options.grid)
    rows = {
        "Functional": theory.name,
        "Energy": theory.form_text,
        "Basis set": f"{system.basis_name}, {system.size} functions, "
        f"{len(system.orthonormal_irreps)} orbitals",
        "Electrons": f"{system.closed_count} pairs, {system.open_count} unpaired",
        "JK algorithm": engine.integrals.algorithm,
        "Grid": f"{options['DFT_RADIAL_POINTS']} x {options['DFT_SPHERICAL_POINTS']}, "
        f"{thinned}{len(grid.points)} unique points",
        "Basis values": f"{engine.store.stored_bytes / 2**20:.0f} MiB stored",
        "Threads": system.threads,
        "Convergence": f"energy {system.options.energy_tolerance:.1e}, "
        f"largest gradient {system.options.gradient_tolerance:.1e}",
    }
    if system.options.relativistic:
        basis = system.options.relativistic_basis or "the decontracted basis"
        rows["Relativity"] = f"spin-free X2C, solved in {basis}"
    if system.surroundings:
        rows["Surroundings"] = system.surroundings
    if engine.continuum:
        rows["Continuum"] = f"IEF-PCM, on a surface of {len(engine.continuum.cavity)} points"
    lines = [f"    {name:<13}= {value}" for name, value in rows.items()]
    print_out("  ==> Set-up <==\n\n" + "\n".join(lines))


def iterations_header(title: str) -> None:
    columns = f"{'Total Energy':>35}{'Delta E':>15}{'Max Gradient':>15}{'Weight':>9}"
    print_out(f"\n  ==> {title} <==\n\n{columns}")


def iteration(step: Step) -> None:
    """Print a promotion's step as one row of the table of iterations."""
    remarks = ""
    if not step.point.is_exact:
        remarks += "  coarse"
    if step.attempt > 1:
        remarks += f"  attempt {step.attempt}"
    if step.held:
        remarks += "  held"
    gradient, weight = step.largest_gradient, step.identity.weight
    row(step.iteration, step.point.energy, step.energy_change, gradient, weight, remarks)


def row(
    number: int, energy: float, change: float, gradient: float, weight: float, remarks: str
) -> None:
    print_out(
        f"   @eLDA iter {number:3d}:{energy:17.10f}{change:15.5e}{gradient:15.5e}{weight:9.3f}"
        f"{remarks}"
    )


def energy_terms(parts: Mapping[str, float]) -> None:
    """Print each term of the energy, and their sum."""
    rows = {_TERM_NAMES.get(name, name): value for name, value in parts.items()}
    rows["Total Energy"] = sum(parts.values())
    lines = [f"    {name + ' =':<31}{energy:20.10f}" for name, energy in rows.items()]
    print_out("\n" + "\n".join(lines))


def note(text: str) -> None:
    """Print a remark as an indented paragraph."""
    print_out("\n" + textwrap.fill(text, 96, initial_indent="  ", subsequent_indent="  "))


def frontier_orbitals(orbitals: Orbitals, irrep_labels: list[str]) -> None:
    """Print a table of the highest occupied orbitals and the lowest empty ones."""
    print_out("\n  ==> Frontier orbitals <==\n\n    Orbital   Name     Occupation   Energy [Eh]")
    first = max(orbitals.occupied_count - _FRONTIER_ORBITALS, 0)
    end = min(orbitals.occupied_count + _FRONTIER_ORBITALS, len(orbitals))
    for k in range(first, end):
        print_out(
            f"    {orbitals.frontier_name(k):<10}{orbitals.irrep_name(k, irrep_labels):<9}"
            f"{orbitals.occupations[k]:10.0f}{orbitals.energies[k]:14.6f}"
        )

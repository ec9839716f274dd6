"""Results as text tables, in the manner of Psi4's output."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence

from psi4_elda.results.records import CoupledState, Ensemble, Run, State, TdldaRoot
from psi4_elda.results.table import in_ev
from psi4_elda.states.labels import spin_name
from psi4_elda.units import ATOMIC_DIPOLE_IN_DEBYE

_SHOWN_WEIGHT = 0.1
_WRAPPER = textwrap.TextWrapper(98, initial_indent=" " * 4, subsequent_indent=" " * 6)


def number(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{round(value, digits) + 0.0:.{digits}f}"


def format_table(
    title: str, header: Sequence[str], rows: Sequence[Sequence[str]], left: int, about: str = ""
) -> str:
    """The first `left` columns are text, the rest numbers."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]

    def line(cells: Sequence[str]) -> str:
        padded = [
            cell.ljust(width) if k < left else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(cells, widths, strict=True))
        ]
        return "    " + "  ".join(padded).rstrip()

    lines = [line(header), line(["-" * width for width in widths]), *map(line, rows)]
    return f"  ==> {title} <==\n\n" + (f"    {about}\n\n" if about else "") + "\n".join(lines)


def method_name(result: Run) -> str:
    return "eLDA" if result.energy_form[:4] in ("", "eLDA") else result.xc.upper()


def subject(result: Run) -> str:
    """What was computed, so that a dropped charge or a wrong basis shows at once."""
    molecule = result.molecule
    return (
        f"{molecule.formula}, charge {molecule.charge}, multiplicity {molecule.multiplicity}, "
        f"basis {result.basis}, functional {result.xc}"
    )


def symmetry_text(state: State | TdldaRoot) -> str:
    """Psi4's irrep, then the linear term or Mulliken's label where it says more."""
    other = state.term or state.mulliken_irrep
    return state.irrep if other == state.irrep else f"{state.irrep} ({other})"


def _debye(state: State | CoupledState) -> str:
    return number(math.hypot(*state.dipole) * ATOMIC_DIPOLE_IN_DEBYE if state.dipole else None, 2)


def _coupled_table(result: Run) -> str:
    rows = []
    for root, state in enumerate(result.coupled, start=1):
        main = [
            (label, w)
            for k, (label, w) in enumerate(state.weights.items())
            if not k or w >= _SHOWN_WEIGHT
        ]
        rows.append(
            [
                *(f"C{root}", f"{spin_name(state.multiplicity)} {state.term}"),
                "; ".join(f"{w:.0%} {label.partition(' ')[2]}" for label, w in main[:3]),
                number(in_ev(state.excitation_energy), 3) if state.converged else "FAILED",
                *(number(state.oscillator_strength, 4), _debye(state)),
            ]
        )
    header = ("#", "Term", "Main promotions", "dE [eV]", "f", "mu [D]")
    return format_table(
        f"Coupled states, in {result.molecule.full_point_group}", header, rows, 3, subject(result)
    )


def _states_table(result: Run) -> str:
    rows, is_elda = [], method_name(result) == "eLDA"
    for root, state in enumerate((result.ground, *result.states)):
        label = f"{state.requested}: mostly {state.label}" if state.weights else state.label
        rows.append(
            [
                *(
                    str(root),
                    label + " (constrained)" * state.constrained,
                    state.promotion,
                    symmetry_text(state),
                ),
                number(state.energy, 8) if state.converged else "FAILED",
                number(in_ev(state.excitation_energy), 3),
                number(
                    in_ev(state.energy_terms.get("k") if is_elda else state.elda_excitation_energy),
                    3,
                ),
                *(number(state.oscillator_strength, 4), _debye(state)),
            ]
        )
    header = (
        "#",
        "State",
        "Orbitals",
        "Irrep",
        "Energy [Eh]",
        "dE [eV]",
        "K [eV]" if is_elda else "eLDA [eV]",
        "f",
        "mu [D]",
    )
    table = format_table(f"{method_name(result)} states", header, rows, 4, subject(result))
    if is_elda:
        return table
    return "\n".join(
        [
            table,
            "",
            *map(
                _WRAPPER.fill, [result.energy_form, *(f"Cite: {own}" for own in result.citations)]
            ),
        ]
    )


def _root_energy(root: TdldaRoot) -> str:
    return number(in_ev(root.excitation_energy), 3) + (" unstable" if root.unstable else "")


def _comparison_table(result: Run) -> str:
    tdlda = result.tdlda
    roots = (*tdlda.singlets, *tdlda.triplets, *tdlda.unrestricted) if tdlda else ()
    by_partner = {root.partner: root for root in roots}
    rows = []
    for state in result.states:
        root = by_partner.get(state.label)
        own = _root_energy(root) if root else number(in_ev(state.tdlda_excitation_energy), 3)
        rows.append(
            [
                *(state.label, symmetry_text(state)),
                number(in_ev(state.excitation_energy), 3) if state.converged else "FAILED",
                number(in_ev(state.mom_excitation_energy), 3),
                "no doubles" if state.kind == "double" else own,
                number(root.oscillator_strength if root else None, 4),
            ]
        )
    for root in roots:
        if root.partner is None:
            spin = spin_name(root.multiplicity) if root.multiplicity else "root"
            label = f"{spin} {root.promotion} ({root.promotion_weight:.0%})"
            strength = number(root.oscillator_strength, 4)
            rows.append([label, symmetry_text(root), "-", "-", _root_energy(root), strength])
    header = [
        "State",
        "Irrep",
        f"{method_name(result)} [eV]",
        "MOM [eV]",
        "TDLDA [eV]",
        "f (TDLDA)",
    ]
    shown = [0, 1, 2] + [3] * ("mom" in result.compare) + [4, 5] * ("tdlda" in result.compare)
    title = f"Comparison with Slater + {result.compare_xc.upper()}"
    table = format_table(
        title, [header[k] for k in shown], [[r[k] for k in shown] for r in rows], 2, subject(result)
    )
    if result.ground.mom_energy is not None:
        table += f"\n\n    LSDA ground state: {result.ground.mom_energy:.8f} Eh"
    return table


def _ensemble_table(ensemble: Ensemble, about: str) -> str:
    lowest = min(member.energy for member in ensemble.members)
    rows = [
        [m.label, number(m.weight, 6), number(m.energy, 8), number(in_ev(m.energy - lowest), 3)]
        for m in ensemble.members
    ]
    rows.append(["ensemble", number(1, 6), number(ensemble.energy, 8), ""])
    return format_table("Ensemble", ("Member", "Weight", "Energy [Eh]", "dE [eV]"), rows, 1, about)


def _notes(result: Run) -> list[str]:
    notes = []
    warned: dict[str, list[str]] = {}
    for root, state in enumerate((result.ground, *result.states)):
        if state.degenerate_partners:
            notes.append(f"#{root} is degenerate with {' and '.join(state.degenerate_partners)}.")
        for warning in state.warnings:
            warned.setdefault(warning, []).append(f"#{root}")
        if state.error:
            notes.append(f"FAILED, #{root}: {state.error}")
    for root, coupled in enumerate(result.coupled, start=1):
        for warning in coupled.warnings:
            warned.setdefault(warning, []).append(f"C{root}")
    notes += [f"Warning, {', '.join(roots)}: {warning}" for warning, roots in warned.items()]
    return notes + [f"Warning: {warning}" for warning in result.warnings]


def describe(result: Run) -> str:
    sections = [_coupled_table(result)] if result.coupled else []
    sections.append(_states_table(result))
    if result.compare:
        sections.append(_comparison_table(result))
    if result.ensemble:
        sections.append(_ensemble_table(result.ensemble, subject(result)))
    if notes := _notes(result):
        sections.append("\n".join(map(_WRAPPER.fill, notes)))
    return "\n\n".join(sections) + "\n"

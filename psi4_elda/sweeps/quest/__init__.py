"""eLDA, other functionals, TDLDA and MOM against the best estimates of a QUESTDB checkout."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from psi4_elda.results.result import Result
from psi4_elda.sweeps.folder import SweepFolder
from psi4_elda.sweeps.quest.database import QuestEntry
from psi4_elda.sweeps.quest.pairing import pair_states, probes
from psi4_elda.sweeps.quest.report import summarise
from psi4_elda.sweeps.summary import Summary
from psi4_elda.sweeps.tasks import energy_task


def sweep(
    folder: SweepFolder,
    basis: str,
    molecules: Sequence[QuestEntry],
    functionals: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
) -> Summary:
    """Three rounds: the orbitals, the character of the likely promotions, the paired states.

    The last is run with eLDA, beside TDLDA and MOM, and then with each of the `functionals`.
    """
    folder.failures |= {m.name: m.error for m in molecules if m.error}
    by_name = {molecule.name: molecule for molecule in molecules}
    shared = {"options": dict(options)} if options else {}

    def solve(step: str, states: Mapping[str, list[str]], **keywords: Any) -> dict[str, Result]:
        names = {f"{name}_{step}": name for name in states}
        tasks = {
            task: energy_task(
                by_name[name].schema, basis, states=states[name], **keywords, **shared
            )
            for task, name in names.items()
        }
        return {names[task]: o.result for task, o in folder.run(tasks).items() if o.result}

    usable = [m.name for m in molecules if m.schema and not all(s.problem for s in m.states)]
    grounds = solve("ground", {name: [] for name in usable})
    wanted = {name: labels for name in grounds if (labels := probes(by_name[name], grounds[name]))}
    probed = {name: grounds[name] for name in grounds if name not in wanted}
    probed |= solve("probes", wanted)
    pairs = [pair for m in molecules for pair in pair_states(m, probed.get(m.name))]
    paired: dict[str, list[str]] = {}
    for pair in pairs:
        if pair.label and not pair.problem and pair.label not in paired.get(pair.molecule, ()):
            paired.setdefault(pair.molecule, []).append(pair.label)
    results = {"elda": solve("states", paired, coupled="partners", compare=["tdlda", "mom"])}
    for name in functionals:
        results[name] = solve(f"states_{name}", paired, coupled="partners", xc=name)
    return summarise(pairs, results, basis)

"""eLDA, other functionals, TDLDA and MOM against the best estimates of a QUESTDB checkout."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from psi4_elda.benchmarks.quest.database import QuestEntry
from psi4_elda.benchmarks.quest.pairing import pair_states, probes
from psi4_elda.benchmarks.quest.report import summarise
from psi4_elda.benchmarks.quest.rounds import Rounds
from psi4_elda.sweeps.folder import SweepFolder
from psi4_elda.sweeps.summary import Summary


def sweep(
    folder: SweepFolder,
    basis: str,
    molecules: Sequence[QuestEntry],
    functionals: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    compare: Sequence[str] = (),
) -> Summary:
    """Run three rounds: the orbitals, the likely promotions' characters, and the paired states.

    The last is run with eLDA, beside the methods in `compare`, and then with each of the
    `functionals`. The pairs are worked out afresh from the stored tasks, and never stored.
    """
    rounds = Rounds(folder, basis, molecules, options)
    by_name = {molecule.name: molecule for molecule in molecules}

    # Round 1: the ground states, whose orbitals show which promotions are likely.
    grounds = rounds.grounds("ground")

    # Round 2: those promotions, or probes, whose terms and sizes decide the pairing.
    wanted = {name: labels for name in grounds if (labels := probes(by_name[name], grounds[name]))}
    probed = {name: grounds[name] for name in grounds if name not in wanted}
    probed |= rounds.solve("probes", wanted)

    # Round 3: the promotions that were paired with a QUEST state, each listed once.
    pairs = []
    for molecule in molecules:
        pairs += pair_states(molecule, probed.get(molecule.name))
    paired: dict[str, list[str]] = {}
    for pair in pairs:
        if pair.label and not pair.problem and pair.label not in paired.get(pair.molecule, ()):
            paired.setdefault(pair.molecule, []).append(pair.label)
    results = {"elda": rounds.solve("states", paired, coupled="partners", compare=list(compare))}
    for name in functionals:
        results[name] = rounds.solve(f"states_{name}", paired, coupled="partners", xc=name)
    return summarise(pairs, results, basis, compare)

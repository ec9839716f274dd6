"""Makes the reference values in tests/data again, with PySCF.

Each file lists its own cases. To add one, write it there with null for its values.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable

from reference.cases import ROOT, Case, functional_values, solved_values

# The name of a file in tests/data, and what computes the values of one of its cases.
_GENERATORS: dict[str, Callable[[Case], Case]] = {
    "functionals": functional_values,
    "solved": solved_values,
}


def regenerate(name: str) -> None:
    """Compute every case of one file, and write it back with one case to a line."""
    path = ROOT / "tests" / "data" / f"{name}.json"
    stored = json.loads(path.read_text())
    lines = []
    for case in stored["cases"]:
        lines.append("  " + json.dumps(case | _GENERATORS[name](case)))
        print(lines[-1], flush=True)
    about = json.dumps(stored["about"])
    cases = ",\n".join(lines)
    path.write_text(f'{{"about": {about},\n "cases": [\n{cases}\n]}}\n')


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/reference_values", description=__doc__)
    parser.add_argument("file", nargs="?", choices=_GENERATORS, help="default: all of them")
    chosen = parser.parse_args().file
    for name in [chosen] if chosen else _GENERATORS:
        regenerate(name)


if __name__ == "__main__":
    main()

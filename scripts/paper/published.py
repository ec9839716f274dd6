"""The singlet spectra of Gould and Pittalis (arXiv:2306.04023), in eV and cc-pVDZ."""

from __future__ import annotations

from typing import NamedTuple


class Level(NamedTuple):
    """A 2021 best estimate of QUESTDB (Loos and co-workers), and the paper's errors against it.

    The paper pairs by energy order. `promotion`, the state of the same symmetry and character, is
    model-labelled from QUESTDB's labels.
    """

    best_estimate: float
    irrep: str
    promotion: str
    elda: float
    mom: float
    tdlda: float | None = None  # None for a double


LEVELS = {
    "glyoxal": (
        Level(2.88, "Au", "homo -> lumo", -1.06, -1.05, -0.87),
        Level(4.24, "Bg", "homo-1 -> lumo", -0.88, -0.83, -0.74),
        Level(6.57, "Bg", "homo -> lumo+1", -1.48, -1.40, -1.29),
        Level(7.71, "Bu", "homo -> lumo+2", -0.94, -0.94, -0.91),
        Level(5.61, "Ag", "homo^2 -> lumo^2", -0.12, -0.77),
    ),
    "benzoquinone": (
        Level(2.82, "B1g", "homo -> lumo", -1.28, -1.10, -1.02),
        Level(2.96, "Au", "homo-1 -> lumo", -1.19, -0.97, -0.99),
        Level(4.58, "B3g", "homo-2 -> lumo", -0.61, -1.16, -1.08),
        Level(5.62, "B1u", "homo-3 -> lumo", -1.26, -1.04, -1.38),
        Level(5.79, "B3u", "homo -> lumo+1", -1.13, -0.85, -1.41),
        Level(5.95, "B2g", "homo-1 -> lumo+1", -0.95, -0.70, -1.32),
        Level(6.35, "Au", "homo -> lumo+2", -1.34, -3.06, -1.16),
        Level(6.38, "B1g", "homo-4 -> lumo", -1.10, -0.85, -0.57),
        Level(7.22, "B2g", "homo-5 -> lumo", -1.72, -1.54, -0.97),
        Level(4.57, "Ag", "homo^2 -> lumo^2", 0.10, -0.32),
    ),
    "tetrazine": (
        Level(2.47, "B3u", "homo -> lumo", -0.90, -1.01, -0.81),
        Level(3.69, "Au", "homo -> lumo+1", -1.19, -0.97, -1.15),
        Level(4.93, "B1g", "homo-1 -> lumo", -1.00, -1.30, -1.01),
        Level(5.21, "B2u", "homo-4 -> lumo", -0.76, -0.83, -0.48),
        Level(5.45, "B2g", "homo-3 -> lumo", -0.71, -0.69, -0.39),
        Level(5.53, "Au", "homo-2 -> lumo", -0.65, -0.64, 0.14),
        Level(6.12, "B2g", "homo-1 -> lumo+1", -0.79, -0.62, -0.31),
        Level(6.91, "B1g", "homo-3 -> lumo+1", -1.11, -1.12, 0.14),
        Level(4.61, "Ag", "homo^2 -> lumo^2", 0.17, -0.62),
        Level(6.15, "B3g", "homo^2 -> lumo, lumo+1", 1.26, 0.95),
    ),
}

"""What a user asks for, checked before any work starts."""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from psi4_elda import xc as registry
from psi4_elda.errors import InputError, UnsupportedError, unknown_choice
from psi4_elda.results.records import LSDA_FUNCTIONALS
from psi4_elda.results.result import Result
from psi4_elda.states.labels import Site, StateLabel
from psi4_elda.surroundings import SOLVATIONS, Solvent, Surroundings
from psi4_elda.workflow import surroundings_values, values

METHODS = ("tdlda", "mom")
FILES = ("json", "csv", "plot", "molden", "cube")
_DEFAULT_FILES = ("json", "csv", "plot")
# Each search's multiplicity, and the number of electrons that it moves.
SEARCHES = {
    "singlets": (1, 1),
    "triplets": (3, 1),
    "doubles": (1, 2),
    "doublets": (2, 1),
    "quartets": (4, 1),
}
# What other programs call the number of states.
_COUNTS_ELSEWHERE = ("nstates", "n_states", "nroots", "n_roots", "roots", "tdscf_states", "nstate")
MAX_STATES = 500
_MAX_PAIRS = 12  # the cost of their exact exchange grows as the fourth power
# By difflib's ratio. At this likeness an unknown word is taken for a misspelling of ours.
_MISSPELLING_LIKENESS = 0.8


@dataclass(frozen=True)
class Request:
    """The keywords of one calculation. `psi4_elda.run` describes each."""

    states: tuple[StateLabel, ...] = ()
    singlets: int = 0
    triplets: int = 0
    doubles: int = 0
    doublets: int = 0
    quartets: int = 0
    core: Site | None = None
    # None: a search is coupled, and a list is not. "partners": the list, as a search would.
    coupled: bool | str | None = None
    exhaustive: bool = False
    pairs: int | None = None
    follow: Result | None = None
    compare: tuple[str, ...] = ()
    xc: str | Mapping[str, Any] = "cofe"
    compare_xc: str | Mapping[str, Any] = "pw92"
    ensemble: tuple[tuple[StateLabel, float], ...] = ()
    charge: int | None = None
    multiplicity: int | None = None
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # Psi4's, with the basis
    checkpoint: Path | None = None
    output: Path | None = None
    files: tuple[str, ...] = ()
    solvent: Solvent | None = None
    solvation: str | None = None  # None: absorption for an energy, equilibrium for a derivative
    charges: tuple[tuple[float, ...], ...] = ()
    field: tuple[float, ...] | None = None
    # No keyword: whether the charges came as external_potentials=, whose frame Psi4 defines.
    has_external_potentials: bool = False

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Request:
        """Check a user's keywords, each by itself and then together. None means not given."""
        keywords = dict(keywords)
        if (alias := keywords.pop("dft_functional", None)) is not None:
            if keywords.get("xc") not in (None, "cofe"):
                raise InputError("Give xc= or dft_functional=, not both.")
            keywords["xc"] = alias
        if (potentials := keywords.pop("external_potentials", None)) is not None:
            if keywords.get("charges") is not None:
                raise InputError("Give charges= or external_potentials=, not both.")
            keywords["charges"] = surroundings_values.external_points(potentials)
        for key in keywords:
            if key not in KEYWORDS:
                raise unknown_keyword(key, KEYWORDS)
        given = {key: value for key, value in keywords.items() if value is not None}
        request = cls._of_values(given)
        request = replace(
            request, has_external_potentials=bool(potentials is not None and request.charges)
        )
        request._check_ensemble_and_follow()
        if request.follow and not request.states:
            names = [state.requested or state.label for state in request.follow.states]
            request = replace(request, states=values.states(names))
        request._check_companions(has_files="files" in given)
        return request

    @classmethod
    def _of_values(cls, given: Mapping[str, Any]) -> Request:
        """Check and convert each keyword by itself."""
        counts: dict[str, Any] = {
            key: values.integer(given, key, 0, MAX_STATES) or 0 for key in SEARCHES
        }
        solvation = None
        if "solvation" in given:
            (solvation,) = values.choices("solvation", [given["solvation"]], SOLVATIONS)
        return cls(
            states=values.states(given.get("states", ())),
            **counts,
            follow=values.earlier_result(given["follow"]) if "follow" in given else None,
            core=values.core_site(given["core"]) if "core" in given else None,
            coupled=values.coupled(given.get("coupled")),
            exhaustive=values.switch("exhaustive", given.get("exhaustive", False)),
            pairs=values.integer(given, "pairs", 1, _MAX_PAIRS),
            compare=values.choices("comparison", given.get("compare", ()), METHODS),
            xc=values.functional(given.get("xc", "cofe")),
            compare_xc=values.comparison_functional(given.get("compare_xc", "pw92")),
            ensemble=values.ensemble(given["ensemble"]) if "ensemble" in given else (),
            charge=values.integer(given, "charge", -100, 100),
            multiplicity=values.integer(given, "multiplicity", 1, 100),
            options=values.psi4_options(given.get("options", {}), given.get("basis")),
            checkpoint=values.folder(given, "checkpoint"),
            output=values.folder(given, "output"),
            files=values.choices("kind of file", given.get("files", _DEFAULT_FILES), FILES),
            solvent=surroundings_values.solvent(given["solvent"]) if "solvent" in given else None,
            solvation=solvation,
            charges=surroundings_values.charges(given.get("charges", ())),
            field=surroundings_values.field(given["field"]) if "field" in given else None,
        )

    def _check_ensemble_and_follow(self) -> None:
        """Refuse what cannot go with ensemble= or follow=."""
        if self.ensemble and self.xc not in registry.names():
            raise UnsupportedError(
                "ensemble= is defined for eLDA's functionals alone: "
                f"{', '.join(registry.names())}. Ask for each member in states= instead."
            )
        if self.follow and (self.searches or self.ensemble or self.checkpoint):
            raise InputError(
                "follow= continues states. It takes no search, ensemble or checkpoint."
            )

    def _check_companions(self, has_files: bool) -> None:
        """Refuse a keyword that would do nothing without another, or that clashes with one.

        `has_files` is whether files= was given, which its default value would hide.
        """
        has_states = bool(self.states or self.searches)
        has_names = any(label.name or label.irrep for label in self.states)
        if self.exhaustive and not (self.searches or self.coupled or self.follow or has_names):
            raise InputError(
                "exhaustive=True checks a search, or a named state such as S1. A promotion that "
                "is named is always converged in full."
            )
        has_search = (self.singlets or self.triplets) and not (self.core or self.coupled is False)
        if self.pairs and not (has_search or self.coupled or self.follow or has_names):
            raise InputError(
                "pairs= is for solved states: one such as S1, or those of singlets= and triplets=. "
                "A promotion is always one pair."
            )
        if self.core and (self.doubles or not self.searches):
            raise InputError(
                "core= goes with singlets=, triplets=, doublets= or quartets=. For binding "
                "energies, ask for a state such as 'ionise O 1s'."
            )
        if self.core and "tdlda" in self.compare:
            raise UnsupportedError("TDLDA gives the lowest roots, and none from a core orbital.")
        if self.coupled and not has_states:
            raise InputError("coupled=True needs states: give singlets=, triplets= or states=.")
        if self.solvation and not self.solvent:
            raise InputError("solvation= needs solvent=, such as solvent='water'.")
        if has_files and self.output is None:
            raise InputError("files= needs output=, the folder to write them in.")
        if self.compare_xc != "pw92" and not self.compare:
            raise InputError("compare_xc= needs compare=. The functional of eLDA itself is xc=.")
        if "tdlda" in self.compare and self.compare_xc not in LSDA_FUNCTIONALS:
            raise UnsupportedError(
                f"TDLDA takes a compare_xc= of {', '.join(LSDA_FUNCTIONALS)}. Any other is for "
                "compare='mom' alone."
            )
        if "tdlda" in self.compare and not has_states:
            raise InputError("compare='tdlda' needs states: give singlets=, triplets= or states=.")

    @property
    def surroundings(self) -> Surroundings:
        """The surroundings that the keywords ask for. Psi4's options may add to them."""
        return Surroundings(
            solvent=self.solvent,
            solvation=self.solvation or "absorption",
            charges=self.charges,
            field=self.field,
        )

    def for_one_state(self) -> Request:
        """Return the request with its first label held to one state, as state= is."""
        first = tuple(replace(label, may_expand=False) for label in self.states[:1])
        return replace(self, states=first + self.states[1:])

    def for_derivative(self) -> Request:
        """Return the request with a derivative's default: a solvent keeps up with the nuclei."""
        if self.solvent and not self.solvation:
            return replace(self, solvation="equilibrium")
        return self

    @property
    def replaced(self) -> list[str]:
        """Which of the molecule's own settings the request replaces."""
        return [key for key in ("charge", "multiplicity") if getattr(self, key) is not None]

    @property
    def searches(self) -> dict[str, int]:
        """The number of states that each search asks for, such as {"singlets": 3}."""
        return {key: getattr(self, key) for key in SEARCHES if getattr(self, key)}


# Every door takes these, and no others. The basis is kept among the options.
KEYWORDS = (
    "basis",
    *(key.name for key in fields(Request) if key.name != "has_external_potentials"),
)
# Psi4's own names for xc= and charges=, which every door but the command line takes too.
ALIASES = ("dft_functional", "external_potentials")


def unknown_keyword(key: str, valid: Iterable[str]) -> InputError:
    """The error for a keyword that does not exist, with what was probably meant."""
    if key in _COUNTS_ELSEWHERE:
        return InputError(
            f"There is no {key}=. Count the states of each spin, as in singlets=3, triplets=3 or "
            "doublets=3."
        )
    return InputError(unknown_choice("keyword", key, valid))


def is_misspelt(key: str) -> bool:
    """Say whether an unknown keyword is close to one of ours, or is another program's nstates."""
    close = difflib.get_close_matches(key, KEYWORDS, n=1, cutoff=_MISSPELLING_LIKENESS)
    return key in _COUNTS_ELSEWHERE or bool(close)

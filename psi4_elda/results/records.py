"""What a calculation returns. Values are in atomic units, and none of it needs Psi4."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

Vector = tuple[float, ...]


class FrozenMapping(Mapping[str, Any]):
    """Read-only like MappingProxyType, but it can be pickled and hashed."""

    def __init__(self, items: Mapping[str, Any] | None = None) -> None:
        self._items = dict(items or {})

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True, kw_only=True)
class Trace:
    """What `follow=` knows a state by. Its fields are not public."""

    geometry: tuple[Vector, ...]  # in the frame of the orbitals
    # The ground orbitals that the state names, with their partners, as Löwdin coefficients.
    orbitals: tuple[Vector, ...]
    occupations: tuple[int, ...]
    sets: tuple[int, ...]
    # Each is a multiplicity, then holes and as many particles among `orbitals`.
    promotions: tuple[tuple[int, ...], ...]
    amplitudes: Vector | None = None  # if they are coupled
    relaxed: tuple[Vector, ...] = ()  # otherwise, what has become of `orbitals` in the state
    site: int | None = None


@dataclass(frozen=True, kw_only=True)
class State:
    """One eLDA state. If it did not converge, every computed value is None."""

    label: str  # in homo and lumo
    requested: str | None = None  # as the user gave it; None if a search found the state
    promotion: str = ""  # in the orbitals' own names, such as "1b1 -> 4a1"
    kind: str  # "ground", "single", "double" or "open-shell singlet"
    multiplicity: int
    irrep: str  # in Psi4's point group and axes
    mulliken_irrep: str  # in the nuclei's largest subgroup of D2h, in Mulliken's axes
    term: str | None = None  # in the full point group, if that is larger or a name asked for it
    pure_term: bool = True
    degenerate_partners: tuple[str, ...] = ()
    converged: bool
    constrained: bool = False  # stationary only with a rotation between close orbitals held fixed
    failure: str | None = None  # "not converged" or "wrong state"
    error: str | None = None
    fock_builds: int
    energy: float | None = None
    excitation_energy: float | None = None
    energy_terms: Mapping[str, float] = field(default_factory=FrozenMapping)
    orbital_weight: float | None = None  # the least that an orbital keeps of the one asked for
    dipole: Vector | None = None
    size_change: float | None = None  # of the electrons' summed <r^2>; large for a Rydberg state
    ground_overlap: float | None = None
    transition_dipole: Vector | None = None
    oscillator_strength: float | None = None
    elda_excitation_energy: float | None = None  # under another functional
    weights: Mapping[str, float] = field(default_factory=FrozenMapping)  # if it is a coupled state
    mom_energy: float | None = None
    mom_excitation_energy: float | None = None
    tdlda_excitation_energy: float | None = None
    warnings: tuple[str, ...] = ()
    trace: Trace | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class CoupledState:
    """One component of a state of the spectrum. If it failed, every computed value is None."""

    multiplicity: int
    term: str  # in the full point group and Mulliken's axes
    weights: Mapping[str, float]  # of its promotions, by label, largest first
    converged: bool = True
    energy: float | None = None
    excitation_energy: float | None = None
    dipole: Vector | None = None
    size_change: float | None = None
    transition_dipole: Vector | None = None
    oscillator_strength: float | None = None
    warnings: tuple[str, ...] = ()
    trace: Trace | None = field(default=None, repr=False, compare=False)

    @property
    def is_double(self) -> bool:
        return "^2" in next(iter(self.weights))


@dataclass(frozen=True, kw_only=True)
class TdldaRoot:
    excitation_energy: float  # negative if unstable
    unstable: bool
    multiplicity: int | None  # None for an open shell
    irrep: str
    mulliken_irrep: str
    term: str | None = None  # of a linear closed shell
    oscillator_strength: float
    promotion: str  # its largest part, in the eLDA ground state's orbitals
    promotion_weight: float
    size_change: float
    partner: str | None = None  # the label of the eLDA state that it is paired with


@dataclass(frozen=True, kw_only=True)
class Tdlda:
    singlets: tuple[TdldaRoot, ...] = ()
    triplets: tuple[TdldaRoot, ...] = ()
    unrestricted: tuple[TdldaRoot, ...] = ()  # the spin-conserving roots of an open shell


@dataclass(frozen=True, kw_only=True)
class EnsembleMember:
    label: str
    weight: float
    energy: float  # on the ensemble's orbitals


@dataclass(frozen=True, kw_only=True)
class Ensemble:
    energy: float
    energy_terms: Mapping[str, float]
    members: tuple[EnsembleMember, ...]
    occupations: Vector  # in the order of Result.orbitals
    dipole: Vector
    fock_builds: int


@dataclass(frozen=True, kw_only=True)
class Orbital:
    """One of the ground state's orbitals."""

    label: str  # such as "homo-1"
    name: str  # such as "3a1"
    mulliken_irrep: str
    term: str | None = None  # in the full point group; of the frontier orbitals alone
    occupation: int
    energy: float


@dataclass(frozen=True, kw_only=True)
class Molecule:
    symbols: tuple[str, ...]
    geometry: tuple[Vector, ...]  # in the frame of every vector of the result
    nuclear_charges: Vector  # zero for a ghost; less the core for an ECP
    charge: int
    multiplicity: int
    point_group: str  # the one that Psi4 used
    full_point_group: str | None = None  # the one that terms belong to

    @property
    def formula(self) -> str:
        """In Hill's order, without ghosts."""
        counts = Counter(s for s, z in zip(self.symbols, self.nuclear_charges, strict=True) if z)
        first = ("C", "H") if "C" in counts else ()
        order = sorted(counts, key=lambda symbol: (symbol not in first, symbol))
        return "".join(s + (str(counts[s]) if counts[s] > 1 else "") for s in order)


@dataclass(frozen=True, kw_only=True)
class Run:
    """The fields of a `Result`, which adds the ways to show and store them."""

    ground: State
    states: tuple[State, ...] = ()
    coupled: tuple[CoupledState, ...] = ()
    tdlda: Tdlda | None = None
    ensemble: Ensemble | None = None
    molecule: Molecule
    basis: str
    basis_functions: int
    xc: str
    energy_form: str = ""
    citations: tuple[str, ...] = ()
    compare: tuple[str, ...] = ()
    compare_xc: str
    orbitals: tuple[Orbital, ...]
    warnings: tuple[str, ...] = ()
    versions: Mapping[str, str]

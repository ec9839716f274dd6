"""What a calculation returns. Values are in atomic units, and none of it needs Psi4."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from psi4_elda.surroundings import Surroundings

Vector = tuple[float, ...]
# It rises with each release that changes how some energy is defined. See revisions.py.
REVISION = 3
# The values of compare_xc= that mean Slater exchange with that correlation. TDLDA takes no others.
LSDA_FUNCTIONALS = ("pw92", "vwn", "vwn-rpa")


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
    # As Löwdin coefficients: the ground orbitals that it names, with their partners; or a solved
    # state's natural transition orbitals.
    orbitals: tuple[Vector, ...]
    occupations: tuple[int, ...]
    sets: tuple[int, ...]
    # Each is a multiplicity, then holes and as many particles among `orbitals`, or an ion's hole.
    promotions: tuple[tuple[int, ...], ...]
    amplitudes: Vector | None = None  # of a solved state
    relaxed: tuple[Vector, ...] = ()  # otherwise, what has become of `orbitals` in the state
    site: int | None = None
    rank: int | None = None  # a solved state's number of pairs
    is_lowest: bool = False  # whether it had no state below it to turn into


@dataclass(frozen=True, kw_only=True)
class State:
    """One state, with orbitals of its own. If it did not converge, its computed values are None.

    A promotion moves one or two electrons from the ground state's orbitals into emptier ones.

    Attributes
    ----------
    label : str
        Its spin and promotion, such as "singlet homo -> lumo". Of a solved state, the largest.
    requested : str or None
        The name that it was asked for by. None if a search found it.
    adiabatic_name : str or None
        In a scan, a named state's place in order of energy at this geometry, such as "S3".
    promotion : str
        The promotion in the orbitals' own names, such as "1b1 -> 4a1".
    kind : str
        "ground", "single", "double", "open-shell singlet" or "ionised".
    multiplicity : int
        2S + 1.
    irrep, mulliken_irrep : str
        In Psi4's point group and axes; and in the largest subgroup of D2h, in Mulliken's axes.
    term : str or None
        In the full point group, if that is larger or a name asked for it. "Σ+/Δ" is a mixture.
    pure_term : bool
        False if its energy is an average over several terms.
    degenerate_partners : tuple of str
        The labels of the promotions that symmetry makes equivalent to it.
    equivalent_atoms : tuple of int
        Of a core ionisation, the atoms that share this line, its own among them, counted from 1.
    converged : bool
        If False, `failure` is "not converged" or "wrong state", and `error` is the message.
    constrained : bool
        Whether it is stationary only with a rotation between close orbitals held fixed.
    fock_builds : int
        What it cost.
    energy, excitation_energy : float
        In hartree: the total, and that less the ground state's, which for an ionised state is the
        binding energy.
    energy_terms : mapping
        In hartree: "nuclear", "one-electron", "hartree", "k" and "xc", with "dispersion" where it
        applies, and a named state's "coupling" between its pairs. In a solvent, "solvent" is its
        share.
    solvent_shift : float or None
        In a solvent, its share of the excitation energy, in hartree.
    emission_energy : float or None
        With solvation="equilibrium", the drop in hartree to the ground state, with the solvent's
        slow polarisation frozen as this state has it.
    orbital_weight : float
        The least that a relaxed orbital keeps of the one asked for, from 0 to 1. Of a solved state,
        what its amplitudes have kept of their start.
    dipole, transition_dipole : tuple of float
        In e bohr: of its density and the nuclei, and from the ground state. A named solved state's
        dipole is the slope -dE/dF of its energy in a field.
    size_change : float
        In bohr², the growth of the electrons' summed <r²>. It is large for a Rydberg state.
    ground_overlap : float
        Its overlap with the ground state.
    oscillator_strength : float
        In the length gauge. An ionised state has none, nor a transition dipole or an overlap.
    elda_excitation_energy : float or None
        Under another functional, the same promotion's eLDA value in hartree.
    weights : mapping
        If it was named, as "S1" is, each promotion's share by label.
    pair_weights : tuple of float
        Of a solved state, the share of each pair of natural transition orbitals, largest first.
    mom_energy, mom_excitation_energy, tdlda_excitation_energy : float or None
        In hartree, with compare=. MOM's are those of one unrestricted determinant.
    mom_spin_squared : float or None
        That determinant's <S²>. It is about 1 for an open-shell singlet.
    mom_purified_excitation_energy : float or None
        For an open-shell singlet, twice MOM's excitation energy less that of its triplet.
    warnings : tuple of str
        Reasons to doubt it.

    Examples
    --------
    >>> result = psi4_elda.run("H 0 0 0\\nH 0 0 0.74", "sto-3g", ["triplet homo -> lumo"])
    >>> state = result.states[0]
    >>> state.kind, state.multiplicity, state.term
    ('single', 3, 'Σu+')
    >>> abs(state.excitation_energy - (state.energy - result.ground.energy)) < 1e-12
    True
    """

    label: str
    requested: str | None = None
    adiabatic_name: str | None = None
    promotion: str = ""
    kind: str
    multiplicity: int
    irrep: str
    mulliken_irrep: str
    term: str | None = None
    pure_term: bool = True
    degenerate_partners: tuple[str, ...] = ()
    equivalent_atoms: tuple[int, ...] = ()
    converged: bool
    constrained: bool = False
    failure: str | None = None
    error: str | None = None
    fock_builds: int
    energy: float | None = None
    excitation_energy: float | None = None
    energy_terms: Mapping[str, float] = field(default_factory=FrozenMapping)
    solvent_shift: float | None = None
    emission_energy: float | None = None
    orbital_weight: float | None = None
    dipole: Vector | None = None
    size_change: float | None = None
    ground_overlap: float | None = None
    transition_dipole: Vector | None = None
    oscillator_strength: float | None = None
    elda_excitation_energy: float | None = None
    weights: Mapping[str, float] = field(default_factory=FrozenMapping)
    pair_weights: Vector = ()
    mom_energy: float | None = None
    mom_excitation_energy: float | None = None
    mom_spin_squared: float | None = None
    mom_purified_excitation_energy: float | None = None
    tdlda_excitation_energy: float | None = None
    warnings: tuple[str, ...] = ()
    trace: Trace | None = field(default=None, repr=False, compare=False)

    @property
    def is_ionised(self) -> bool:
        """Whether it has one electron less than the molecule."""
        return self.kind == "ionised"


@dataclass(frozen=True, kw_only=True)
class CoupledState:
    """One component of a level of the spectrum: a solved state, or a promotion that does not mix.

    A solved state is held to its root, unless it was named. If it failed, its values are None.

    Attributes
    ----------
    multiplicity : int
        2S + 1.
    term : str
        In the full point group and Mulliken's axes.
    weights : mapping
        Each promotion's share, by label, largest first.
    pair_weights : tuple of float
        Of a solved state, the share of each pair of natural transition orbitals, largest first.
    converged : bool
        If False, the first of the `warnings` says why.
    energy, excitation_energy : float
        In hartree: the total, and that less the ground state's.
    solvent_shift, emission_energy : float or None
        In hartree and in a solvent, as for a State.
    dipole, transition_dipole : tuple of float
        In e bohr: of its density and the nuclei, and from the ground state.
    size_change : float
        In bohr², the growth of the electrons' summed <r²>. It is large for a Rydberg state.
    oscillator_strength : float
        Of this component, in the length gauge.
    warnings : tuple of str
        Reasons to doubt it.

    Examples
    --------
    >>> (state,) = psi4_elda.run("H 0 0 0\\nH 0 0 0.74", "sto-3g", singlets=1).coupled
    >>> state.term, list(state.weights)
    ('Σu+', ['singlet homo -> lumo'])
    """

    multiplicity: int
    term: str
    weights: Mapping[str, float]
    pair_weights: Vector = ()
    converged: bool = True
    energy: float | None = None
    excitation_energy: float | None = None
    solvent_shift: float | None = None
    emission_energy: float | None = None
    dipole: Vector | None = None
    size_change: float | None = None
    transition_dipole: Vector | None = None
    oscillator_strength: float | None = None
    warnings: tuple[str, ...] = ()
    trace: Trace | None = field(default=None, repr=False, compare=False)

    @property
    def is_double(self) -> bool:
        """Whether its largest promotion moves two electrons."""
        return "^2" in next(iter(self.weights))


@dataclass(frozen=True, kw_only=True)
class TdldaRoot:
    """One root of linear-response TDLDA."""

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
    """The roots of TDLDA, by spin, lowest first."""

    singlets: tuple[TdldaRoot, ...] = ()
    triplets: tuple[TdldaRoot, ...] = ()
    unrestricted: tuple[TdldaRoot, ...] = ()  # the spin-conserving roots of an open shell

    @property
    def roots(self) -> tuple[TdldaRoot, ...]:
        """The roots of every spin."""
        return self.singlets + self.triplets + self.unrestricted


@dataclass(frozen=True, kw_only=True)
class EnsembleMember:
    """One state of an ensemble."""

    label: str
    weight: float
    energy: float  # on the ensemble's orbitals


@dataclass(frozen=True, kw_only=True)
class Ensemble:
    """A weighted set of states that share their orbitals."""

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
    """The molecule as it was computed, with its geometry in bohr."""

    symbols: tuple[str, ...]
    geometry: tuple[Vector, ...]  # in the frame of every vector of the result
    nuclear_charges: Vector  # zero for a ghost; less the core for an ECP
    charge: int
    multiplicity: int
    point_group: str  # the one that Psi4 used
    full_point_group: str | None = None  # the one that terms belong to

    @property
    def formula(self) -> str:
        """The formula in Hill's order, without ghost atoms."""
        atoms = zip(self.symbols, self.nuclear_charges, strict=True)
        counts = Counter(symbol for symbol, nuclear_charge in atoms if nuclear_charge)
        first = ("C", "H") if "C" in counts else ()
        order = sorted(counts, key=lambda symbol: (symbol not in first, symbol))
        return "".join(
            f"{symbol}{counts[symbol]}" if counts[symbol] > 1 else symbol for symbol in order
        )


@dataclass(frozen=True, kw_only=True)
class Run:
    """The fields of a `Result`, which adds the ways to show and store them."""

    ground: State
    states: tuple[State, ...] = ()
    coupled: tuple[CoupledState, ...] = ()
    tdlda: Tdlda | None = None
    ensemble: Ensemble | None = None
    molecule: Molecule
    surroundings: Surroundings | None = None  # None in the gas phase
    charge_gradient: tuple[Vector, ...] | None = None  # dE/dR of each point charge
    basis: str
    basis_functions: int
    relativistic: str | None = None  # "x2c"
    relativistic_basis: str | None = None  # None: the orbital basis, decontracted
    xc: str
    energy_form: str = ""
    citations: tuple[str, ...] = ()
    compare: tuple[str, ...] = ()
    compare_xc: str
    orbitals: tuple[Orbital, ...]
    warnings: tuple[str, ...] = ()
    versions: Mapping[str, str]
    # A run that resumes from a checkpoint needs fewer, and is the same result.
    fock_builds: int | None = field(default=None, compare=False)
    revision: int = 1  # which is that of a file without this field

    @property
    def is_elda(self) -> bool:
        """Whether the energies are eLDA's, rather than those of a functional such as PBE0."""
        return not self.energy_form or self.energy_form.startswith("eLDA")

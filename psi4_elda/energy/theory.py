"""What `xc=` chooses: a functional, and the form that it gives a state's energy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from psi4_elda import xc
from psi4_elda.arrays import Array
from psi4_elda.energy.local import determinant_model, local_model, semilocal_model
from psi4_elda.engine import LocalModel, Semilocal, semilocal
from psi4_elda.errors import InputError, unknown_choice
from psi4_elda.states.configuration import Members
from psi4_elda.states.form import GX24_K_COEFFICIENT, EnergyForm, gx24_form, pair_form, roks_form
from psi4_elda.states.natural_pairs import Columns
from psi4_elda.states.orbitals import Orbitals

_ELDA = (
    'T. Gould and S. Pittalis, "Local density approximation for excited states", arXiv:2306.04023.'
)
_GX24_CAVEAT = "unverified against its paper: the parameters are second-hand"
_GX24 = f"T. Gould, S. G. Dale, L. Kronik and S. Pittalis, arXiv:2406.18105 (GX24, {_GX24_CAVEAT})."

# In the curvature's model, long-range exact exchange replaces this much of its share of the LDA.
_LONG_RANGE_REACH = 1 / 3

# What a GGA and exact exchange add to a Fock build, in eLDA's builds.
_SLOPES_COST = 2.0
_EXCHANGE_COST = 3.0

# Checkpoints hold a functional's values at the points below, so these must never change.
# Alpha and beta densities, in electrons per cubic bohr.
_FINGERPRINT_DENSITIES = np.array([[0.3, 0.1], [0.002, 0.001]])
# The density, its gradient and tau, each over the density.
_FINGERPRINT_RATIOS = np.array([1, 0.3, 0.2, 0.1, 0.9])
# From a core to a tail, and from equal spins to nearly one.
_PROBE_DENSITIES = np.array([[30.0, 30.0], [1.0, 0.2], [0.05, 0.05], [0.03, 1e-3], [2e-4, 1e-4]])
# |grad n| / n^(4/3) of each spin: nearly uniform, as in a bond, and as in a tail.
_PROBE_SLOPES = (0.5, 6.0, 25.0)
# What tau / n^(5/3) has above its von Weizsaecker bound: nearly one orbital, and nearly uniform.
_PROBE_EXCESS_TAUS = (0.3, 5.0)


@dataclass(frozen=True)
class Theory:
    """eLDA with the `local` functional; or Psi4's `semilocal` one, on top of eLDA with `local`."""

    local: xc.Functional
    semilocal: Semilocal | None = None

    @classmethod
    def named(cls, source: str | Mapping[str, Any]) -> Theory:
        """Return the theory for a value of `xc=`: a name, or a dictionary as Psi4 takes."""
        if isinstance(source, str) and source.lower() in xc.names():
            return cls(local=xc.get(source))
        built_in = [*xc.names(), "gx24"]
        if not isinstance(source, Mapping):
            source = str(source).lower()
            if source not in built_in and not semilocal.is_name(source):
                choices = built_in + semilocal.names()
                complaint = unknown_choice("functional", source, choices).split(" Valid")[0]
                raise InputError(
                    f"{complaint} Valid choices: {', '.join(built_in)}, and those that this Psi4 "
                    "names, such as pbe0 and cam-b3lyp."
                )
        functional = semilocal.Semilocal(source)
        if isinstance(source, Mapping) and functional.name in built_in:
            raise InputError(f"{functional.name!r} is built in. Give the dictionary another name.")
        return cls(local=xc.get("cofe"), semilocal=functional)

    @property
    def name(self) -> str:
        return (self.semilocal or self.local).name

    @property
    def is_elda(self) -> bool:
        return self.semilocal is None

    @property
    def has_k_terms(self) -> bool:
        """Whether a K term parts singlets from triplets, rather than ROKS's two determinants."""
        return self.is_elda or self.name == "gx24"

    @property
    def k_coefficient(self) -> float:
        """The c of a singlet's K term c (t|t), where t is its transition density."""
        if self.is_elda:
            return 2.0
        return GX24_K_COEFFICIENT if self.has_k_terms else 0.0

    @property
    def elda(self) -> Theory:
        """The theory whose ground state gives the labels, and whose states give the start."""
        return Theory(local=self.local)

    @property
    def exchange(self) -> tuple[float, float]:
        """The shares of exact exchange: over 1/r, and over erf(omega r)/r."""
        if self.semilocal is None:
            return 0, 0
        return self.semilocal.short_range, self.semilocal.long_range

    @property
    def omega(self) -> float:
        """The range-separation parameter, per bohr. It is zero with no long-range exchange."""
        return self.semilocal.omega if self.semilocal else 0.0

    @property
    def has_slopes(self) -> bool:
        """Whether the functional depends on the density's gradient."""
        return self.semilocal is not None and self.semilocal.components > 1

    @property
    def build_cost(self) -> float:
        """About how many of eLDA's Fock builds one of this functional's costs, in a dye."""
        return 1.0 + _SLOPES_COST * self.has_slopes + _EXCHANGE_COST * any(self.exchange)

    @property
    def form_text(self) -> str:
        """How a state's energy is put together, for the output."""
        if self.is_elda:
            return "eLDA: the functional of the state's density, plus its K term"
        if self.name == "gx24":
            return (
                "GX24: singlet T + 1.36 K, double 2 T - G + 1.36 K, else the high-spin determinant "
                f"({_GX24_CAVEAT})"
            )
        return "ROKS: open-shell singlet 2 M - T, else the high-spin determinant"

    @property
    def citations(self) -> list[str]:
        if self.name == "gx24":
            return [_ELDA, _GX24]
        if self.semilocal and self.semilocal.citation:
            return [_ELDA, self.semilocal.citation]
        return [_ELDA]

    def form(self, members: Members, ground: Orbitals) -> EnergyForm:
        """Say what the energy of a state, or under eLDA of an ensemble, is made of."""
        if self.is_elda:
            return EnergyForm.of(members, ground)
        (state,) = members
        if self.name == "gx24":
            return gx24_form(state, ground)
        return roks_form(state, ground)

    def pair_form(self, columns: Columns, multiplicity: int) -> EnergyForm:
        """Say what a solved state's energy is made of, but for the terms between its pairs."""
        is_singlet = multiplicity == 1
        return pair_form(
            columns,
            is_roks_singlet=is_singlet and not self.has_k_terms,
            k_coefficient=is_singlet * self.k_coefficient,
        )

    def local_model(self, form: EnergyForm) -> LocalModel:
        """Return the part of the form's energy that is integrated on the grid."""
        if self.semilocal:
            return semilocal_model(self.semilocal, form.determinants)
        return local_model(self.local, form)

    def curvature_model(self, form: EnergyForm) -> LocalModel:
        """Return an LDA that curves about as the functional's semilocal part does."""
        if self.is_elda:
            return self.local_model(form)
        short_range, long_range = self.exchange
        share = 1 - short_range - _LONG_RANGE_REACH * long_range
        return determinant_model(xc.get("pw92"), form.determinants, share)

    def fingerprint(self) -> list[float]:
        """Return a few numbers that tell two functionals of one name apart, dispersion aside."""
        if self.semilocal is None:
            return self.local.compute({"rho": _FINGERPRINT_DENSITIES})["zk"].ravel().tolist()
        values = []
        if self.semilocal.components:
            features = _FINGERPRINT_DENSITIES.T[:, None] * _FINGERPRINT_RATIOS[:, None]
            energies, _ = self.semilocal.evaluate(features[:, : self.semilocal.components])
            values = energies.tolist()
        return [*values, *self.exchange, self.omega]

    def definition(self) -> dict[str, Any]:
        """Return all that defines the functional's energy, as plain JSON values.

        The part on the grid is given by its values, which do not depend on how a version of Psi4
        spells it, or on whether it is a user's callback. Compare them with a tolerance.
        """
        definition = {"name": self.name, "values": self.fingerprint(), "probe": self._probe()}
        if self.semilocal is None:
            return definition
        return definition | {"settings": self.semilocal.other_settings()}

    def _probe(self) -> list[float]:
        """Sample the functional at fixed densities, for a checkpoint to recognise it by.

        Each value is the energy per volume over n^(4/3), which is of order one.
        """
        if self.semilocal is None:
            per_electron = self.local.compute({"rho": _PROBE_DENSITIES})["zk"].ravel()
            return (per_electron / np.cbrt(_PROBE_DENSITIES.sum(axis=1))).tolist()
        if not self.semilocal.components:
            return []
        features = _probe_features()
        energies, _ = self.semilocal.evaluate(features[:, : self.semilocal.components])
        return (energies / features[:, 0].sum(axis=0) ** (4 / 3)).tolist()


def _probe_features() -> Array:
    """Return each probe density with each slope and tau, as (spins, components, points)."""
    densities = _PROBE_DENSITIES.T
    zero = np.zeros_like(densities)
    blocks = []
    for reduced_slope in _PROBE_SLOPES:
        slope = reduced_slope * densities ** (4 / 3)
        for excess in _PROBE_EXCESS_TAUS:
            tau = slope**2 / (8 * densities) + excess * densities ** (5 / 3)
            blocks.append(np.stack([densities, slope, zero, zero, tau], axis=1))
    return np.concatenate(blocks, axis=2)

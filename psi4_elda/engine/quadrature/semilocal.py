"""Psi4's functionals: their semilocal part from its LibXC, their exact exchange and dispersion."""

from __future__ import annotations

import copy
import json
import threading
from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from psi4 import core
from psi4.driver.procrouting.dft import dft_builder

from psi4_elda.arrays import Array
from psi4_elda.engine.host import options
from psi4_elda.engine.quadrature import dispersion
from psi4_elda.engine.quadrature.libxc_library import Flags, compiled_part, flags_of
from psi4_elda.engine.quadrature.local_model import Compiled, LocalModel
from psi4_elda.engine.resources import native
from psi4_elda.engine.resources.memory import BLOCK_POINTS
from psi4_elda.errors import InputError, UnsupportedError

# Electrons per cubic bohr. Below this a point adds nothing, whatever LibXC returns there.
_NO_DENSITY = 1e-14
_INPUTS = ("RHO_A", "RHO_B", "GAMMA_AA", "GAMMA_AB", "GAMMA_BB", "TAU_A", "TAU_B")
# Entries of a functional's dictionary that only describe it.
_DESCRIPTIVE = {"name", "alias", "citation", "description", "doi", "bibtex"}
# Entries that act only through `evaluate` and the shares of exact exchange. Versions of Psi4
# spell the same functional differently here.
_EVALUATED = {"xc_functionals", "x_functionals", "c_functionals", "x_hf"}
# Relative. If LibXC's own values agree with Psi4's to this, Psi4 has changed no parameter.
_SAME_FUNCTIONAL = 1e-11


def names() -> list[str]:
    """List the functionals that this Psi4 names."""
    return sorted(dft_builder.functionals)


def is_name(name: str) -> bool:
    """Say whether this is one of `names()`, or one of those followed by a level of D3 or D4."""
    if name in dft_builder.functionals:
        return True
    functional, _ = dispersion.split_name(name)
    table = dft_builder.functionals.get(functional)
    return table is not None and "dispersion" not in table


def _split_source(name: str, source: str | Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
    """Return the dictionary that Psi4 is to build, and the entry of any dispersion correction.

    Psi4 1.3 refuses a dictionary with D4, so D3 and D4 are kept out of those that are not its own.
    """
    if isinstance(source, Mapping):
        table = {"name": name, **source}
        entry = table.get("dispersion")
        level = dispersion.level_of(entry)
        if level and table not in dft_builder.functionals.values():
            dispersion.check_parameters(name, level, table.pop("dispersion").get("params"))
        return table, entry
    if name == "gx24":
        return {}, None
    functional, level = dispersion.split_name(name)
    if name in dft_builder.functionals or level is None:
        table = dft_builder.functionals[name]
        return table, table.get("dispersion")
    table = dft_builder.functionals[functional]
    # The formal name goes first: Psi4 also calls TPSSh "tpss0", which is another to the libraries.
    spellings = [table["name"].lower(), *table.get("alias", ())]
    return table, dispersion.published_entry(name, spellings, level)


def _build_gx24(is_restricted: bool) -> core.SuperFunctional:
    """Build GX24, whose semilocal part is 5/8 of short-range HJS exchange and PBE correlation.

    Debian's Psi4 cannot set an omega. But LRC-wPBEh is 4/5 of that exchange, at the same omega and
    with the same correlation, so 25/32 of it serves. Plain PBE gives the other 7/32 of correlation.
    """
    functional = core.SuperFunctional.blank()
    for name, share in (("XC_HYB_GGA_XC_LRC_WPBEH", 25 / 32), ("XC_GGA_C_PBE", 7 / 32)):
        part = core.LibXCFunctional(name, is_restricted)
        part.set_alpha(share)
        functional.add_c_functional(part)
    functional.set_x_alpha(3 / 8)  # exact exchange at every range
    functional.set_x_beta(5 / 8)  # more of it at long range, where it is then whole
    functional.set_x_omega(0.2)  # per bohr
    functional.set_max_points(BLOCK_POINTS)
    functional.set_deriv(1)
    functional.allocate()
    return functional


def _missing_feature(name: str, functional: core.SuperFunctional) -> str | None:
    """Say what rules the functional out, to follow its name in a sentence. None if nothing does."""
    if functional.needs_vv10():
        return "needs VV10 nonlocal correlation"
    if functional.is_c_hybrid():
        return "is a double hybrid"
    if name.endswith("3c"):
        return "is a composite method with a basis of its own"
    # Psi4 gives LibXC a Laplacian of zero, and takes an energy that LibXC lacks for zero.
    for part in functional.x_functionals() + functional.c_functionals():
        flags = flags_of(part.name())
        if flags is None:
            if part.is_meta():
                return "may need the density's Laplacian (this Psi4's LibXC cannot be asked)"
        elif Flags.HAS_ENERGY not in flags:
            return f"has a potential with no energy ({part.name()})"
        elif Flags.NEEDS_LAPLACIAN in flags:
            return f"needs the density's Laplacian ({part.name()})"
    return None


def _count_components(functional: core.SuperFunctional) -> int:
    """Count a spin's inputs: the density, then its gradient's three, then tau."""
    if not functional.needs_xc():
        return 0  # Hartree-Fock
    if functional.is_meta():
        return 5
    return 4 if functional.is_gga() else 1


class Semilocal:
    """One of Psi4's functionals, evaluated on our arrays.

    `source` is "gx24", a name that `is_name` allows, or a dictionary as dft_functional takes.
    """

    def __init__(self, source: str | Mapping[str, Any]) -> None:
        self.name = source if isinstance(source, str) else str(source.get("name", "custom")).lower()
        self._table, entry = _split_source(self.name, source)
        self._dispersion: dispersion.Correction | None = None
        if entry:
            self._dispersion = dispersion.Correction(functional=self.name, entry=entry)
        # By the number of spin densities.
        self._functionals = {spins: self._build(is_restricted=spins == 1) for spins in (1, 2)}
        functional = self._functionals[1]
        if missing := _missing_feature(self.name, functional):
            raise UnsupportedError(f"Functional {self.name!r} {missing}, which is not supported.")
        # The share of exact exchange at any distance, and what erf(omega r) adds to it.
        self.short_range: float = functional.x_alpha()
        self.long_range: float = functional.x_beta() if functional.is_x_lrc() else 0.0
        self.omega: float = functional.x_omega() if self.long_range else 0.0
        self.components = _count_components(functional)
        self.citation = " ".join(functional.citation().split())
        if self._dispersion:
            self.citation = f"{self.citation} {self._dispersion.citation}".strip()
        # Psi4 works in fixed buffers, so one thread at a time may use them.
        self._lock = threading.Lock()
        self._vectors = {key: core.Vector(BLOCK_POINTS) for key in _INPUTS}
        self._inputs = {key: vector.np for key, vector in self._vectors.items()}
        self._outputs = {
            spins: {key: vector.np for key, vector in built.values().items()}
            for spins, built in self._functionals.items()
        }
        self.parts = self._compiled_parts()

    def _compiled_parts(self) -> tuple[native.Struct, ...] | None:
        """Set LibXC up for the C loops. None if only Psi4 gives this functional, as if tweaked."""
        functional = self._functionals[1]
        found = map(compiled_part, functional.x_functionals() + functional.c_functionals())
        parts = tuple(part for part in found if part)
        for spins in (1, 2) if self.components else ():
            features = _trial_features(spins)[:, : self.components]
            compiled = Compiled(spins=(spins,), weights=(1.0,), parts=parts)
            model = LocalModel(np.zeros((spins, 0)), compiled, self.components)
            for ours, expected in zip(
                model.evaluate(features), self.evaluate(features), strict=True
            ):
                rounding = _SAME_FUNCTIONAL * np.abs(expected).max()
                if not np.allclose(ours, expected, rtol=0, atol=rounding):
                    return None
        return parts

    def _build(self, is_restricted: bool) -> core.SuperFunctional:
        """Build Psi4's functional."""
        if not self._table:
            return _build_gx24(is_restricted)
        try:
            functional, _ = dft_builder.build_superfunctional_from_dictionary(
                copy.deepcopy(self._table), BLOCK_POINTS, 1, is_restricted
            )
        except Exception as error:  # Psi4's errors share no base class
            cause = options.reason(error) or type(error).__name__
            raise InputError(f"Psi4 cannot build the functional {self.name!r}: {cause}") from None
        if self._dispersion and "nlc" in self._dispersion.entry:  # which Psi4 may not have seen
            functional.set_do_vv10(self._dispersion.entry["nlc"])
        return functional

    @property
    def has_dispersion(self) -> bool:
        return self._dispersion is not None

    @property
    def has_psi4s_dispersion(self) -> bool:
        """Whether it has a correction that Psi4 computes itself, such as D2."""
        return self._dispersion is not None and self._dispersion.is_psi4s

    def other_settings(self) -> dict[str, Any]:
        """Return, as JSON values, all of the definition that `evaluate` and the shares do not show.

        That is the dispersion correction, and any entry of the dictionary that we do not know.
        """
        shown_elsewhere = _DESCRIPTIVE | _EVALUATED
        settings = {key: entry for key, entry in self._table.items() if key not in shown_elsewhere}
        if self._dispersion:
            kept = {k: v for k, v in self._dispersion.entry.items() if k not in _DESCRIPTIVE}
            # Newer Psi4s write "d3bj" as "d3bj2b", with a three-body share s9 of zero.
            kept["type"] = kept["type"].removesuffix("2b")
            kept["params"] = {k: v for k, v in kept["params"].items() if k != "s9" or v}
            settings["dispersion"] = kept
        return json.loads(json.dumps(settings, default=_json_value))

    def dispersion(self, molecule: core.Molecule, derivative: bool = False) -> Any:
        """Return the dispersion energy or its nuclear gradient. None if there is no such term."""
        return self._dispersion.compute(molecule, derivative) if self._dispersion else None

    def evaluate(self, features: Array) -> tuple[Array, Array]:
        """Return the energy per volume, and its derivative by each of the `features`.

        These are (spins, components, points), with at most BLOCK_POINTS points. One spin stands
        for the total density.
        """
        spin_count, _, count = features.shape
        with self._lock:
            self._write_inputs(features)
            self._functionals[spin_count].compute_functional(self._vectors, count)
            output = {key: values[:count] for key, values in self._outputs[spin_count].items()}
            energy = output["V"].copy()
            derivative = self._read_derivative(features, output)
        is_empty = features[:, 0].sum(axis=0) < _NO_DENSITY
        energy[is_empty] = 0
        derivative[:, :, is_empty] = 0
        return energy, derivative

    def _gammas(self, spin_count: int) -> list[tuple[str, int, int]]:
        """List Psi4's name for each product of two density gradients, with the two spins."""
        if self.components <= 1:
            return []
        pairs = combinations_with_replacement(range(spin_count), 2)
        return [(f"GAMMA_{'AB'[first]}{'AB'[second]}", first, second) for first, second in pairs]

    def _write_inputs(self, features: Array) -> None:
        """Fill Psi4's input buffers."""
        spin_count, _, count = features.shape
        for spin, spin_features in zip("AB", features, strict=False):
            self._inputs[f"RHO_{spin}"][:count] = spin_features[0]
            self._inputs[f"TAU_{spin}"][:count] = spin_features[-1]  # read by a meta-GGA alone
        slopes = features[:, 1:4]
        for gamma, first, second in self._gammas(spin_count):
            np.einsum("xp,xp->p", slopes[first], slopes[second], out=self._inputs[gamma][:count])

    def _read_derivative(self, features: Array, output: Mapping[str, Array]) -> Array:
        """Turn Psi4's derivatives into those by the `features`."""
        derivative = np.zeros_like(features)
        for spin, spin_derivative in zip("AB", derivative, strict=False):
            spin_derivative[0] = output[f"V_RHO_{spin}"]
            if self.components == 5:
                spin_derivative[4] = 2 * output[f"V_TAU_{spin}"]  # Psi4 gives half of it
        slopes = features[:, 1:4]
        for gamma, first, second in self._gammas(len(features)):
            derivative[first, 1:4] += output[f"V_{gamma}"] * slopes[second]
            derivative[second, 1:4] += output[f"V_{gamma}"] * slopes[first]
        return derivative


def _trial_features(spins: int) -> Array:
    """Make densities, gradients and taus like those in a molecule, as (spins, 5, points)."""
    generator = np.random.default_rng(0)
    densities = 10 ** generator.uniform(-3, 1, (spins, 1, 32))
    slopes = densities ** (4 / 3) * generator.normal(0, 3, (spins, 3, 32))
    least_taus = np.square(slopes).sum(axis=1, keepdims=True) / (8 * densities)
    taus = least_taus + densities ** (5 / 3) * generator.uniform(0.1, 5, densities.shape)
    return np.concatenate([densities, slopes, taus], axis=1)


def _json_value(entry: Any) -> Any:
    """Convert what `json` cannot: NumPy's numbers and arrays, and anything else by its text."""
    return entry.tolist() if hasattr(entry, "tolist") else str(entry)

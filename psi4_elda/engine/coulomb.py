"""Coulomb and exchange matrices from Psi4's JK object."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from psi4 import core

from psi4_elda.arrays import Array
from psi4_elda.engine import options, runtime
from psi4_elda.engine.irreps import Irreps


@dataclass(frozen=True)
class Density:
    """The density matrix left @ right.T, which belongs to one irrep."""

    left: Array
    right: Array | None = None  # None: the same as left
    irrep: int = 0


def build_jk(basis: core.BasisSet, auxiliary: core.BasisSet | None, algorithm: str) -> core.JK:
    """An uninitialised JK object: it holds no integrals yet."""
    # An incremental build would take each density as a small change of the one before.
    settings = {"INCFOCK": False} if options.exists("INCFOCK") else {}
    with options.overridden(settings | {"SCF_TYPE": algorithm}):
        return core.JK.build_JK(basis, auxiliary or core.BasisSet.zero_ao_basis_set())


def in_core_bytes(basis: core.BasisSet, auxiliary: core.BasisSet | None, scf_type: str) -> int:
    """What the integrals take if they are all held in memory."""
    if auxiliary:
        # Of an object made only to be asked: in Psi4 1.3, an answer above 2 GB sends its integrals
        # to disk, whatever memory it is given later.
        return 8 * build_jk(basis, auxiliary, "MEM_DF").memory_estimate()
    pairs = basis.nbf() * (basis.nbf() + 1) // 2
    # PK holds J and K supermatrices; a Cholesky basis is about five times the orbital basis.
    return 8 * {"PK": pairs * (pairs + 1), "CD": 10 * basis.nbf() * pairs}.get(scf_type, 0)


class Coulomb:
    def __init__(self, jk: core.JK, algorithm: str, memory: int, irreps: Irreps) -> None:
        self.algorithm = algorithm
        self._irreps = irreps
        self._uses_scratch = algorithm in ("PK", "DISK_DF", "CD")
        if self._uses_scratch:
            core.clean()  # an earlier job's integral files would be read as this one's
        self._jk = jk
        jk.set_print(0)
        jk.set_memory(memory // 8)
        jk.set_do_K(True)  # it may be switched off later, but never on
        core.prepare_options_for_module("SCF")
        jk.initialize()
        self._last_count = 0  # densities in the last build, if it had no K

    def close(self) -> None:
        self._jk.finalize()
        del self._jk
        if self._uses_scratch:
            core.clean()

    def _compute(self, densities: Sequence[Density], exchange: bool) -> None:
        self._jk.C_clear()
        self._jk.set_do_K(exchange)
        two_sided = any(density.right is not None for density in densities)
        for density in densities:
            self._jk.C_left_add(core.Matrix.from_array(density.left))
            if two_sided:
                right = density.left if density.right is None else density.right
                self._jk.C_right_add(core.Matrix.from_array(right))
        with runtime.psi4_threads():
            self._jk.compute()

    def potentials(self, densities: Sequence[Density]) -> list[Array]:
        """Each density's J matrix, from one JK call.

        Densities of different irreps share one build, and symmetry parts them again.
        """
        if not densities:
            return []
        builds: dict[int, list[int]] = defaultdict(list)
        seen: Counter[int] = Counter()
        for index, density in enumerate(densities):
            builds[seen[density.irrep]].append(index)
            seen[density.irrep] += 1
        sums = [_sum([densities[k] for k in build]) for build in builds.values()]
        # Psi4 is twice as fast for a density of the form C C^T. A pair density is not of that form,
        # but often is once the total density, which comes first, has been added to it.
        padded = [sums[0], *(_sum([own, densities[0]]) for own in sums[1:])]
        factors = [_one_sided(own) for own in padded] if densities[0].right is None else [None]
        one_sided = [factor for factor in factors if factor is not None]
        is_padded = len(one_sided) == len(sums)
        self._compute(one_sided if is_padded else sums, False)
        self._last_count = len(builds)
        found: dict[int, Array] = {}
        for build, matrix in zip(builds.values(), self._jk.J(), strict=True):
            parts = [np.array(matrix.np) - (found[0] if found and is_padded else 0)]
            if len(build) > 1:
                parts = self._irreps.components(parts[0], [densities[k].irrep for k in build])
            found.update(zip(build, parts, strict=True))
        return [found[index] for index in range(len(densities))]

    def orbital_operators(self, orbitals: Array) -> list[tuple[Array, Array]]:
        """The J and K matrices of each column's density."""
        densities = [Density(column[:, None]) for column in orbitals.T]
        if len(densities) == self._last_count:
            # Psi4 allocates K only when the number of densities changes, and crashes without it.
            densities.append(densities[0])
        self._compute(densities, True)
        self._last_count = 0
        pairs = zip(self._jk.J(), self._jk.K(), strict=True)
        return [(np.array(j.np), np.array(k.np)) for j, k in pairs][: orbitals.shape[1]]


def _sum(densities: Sequence[Density]) -> Density:
    if len(densities) == 1:
        return densities[0]
    rights = [d.left if d.right is None else d.right for d in densities]
    return Density(np.hstack([d.left for d in densities]), np.hstack(rights))


def _one_sided(density: Density) -> Density | None:
    """Its symmetric part as C C^T, or None if that has a negative eigenvalue."""
    if density.right is None:
        return density
    span, coordinates = np.linalg.qr(np.hstack([density.left, density.right]))
    left, right = np.split(coordinates, 2, axis=1)
    values, vectors = np.linalg.eigh((left @ right.T + right @ left.T) / 2)
    rounding = 1e-14 * np.abs(values).max()
    if values[0] < -rounding:
        return None
    return Density(span @ vectors[:, values > rounding] * np.sqrt(values[values > rounding]))

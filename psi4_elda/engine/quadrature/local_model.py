"""A local function of some densities, as the C loops over a grid take it."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from psi4_elda.arrays import Array, Indices
from psi4_elda.engine.resources import native

# From features (densities, components, points) to the energy per volume, and its slope by each.
Evaluate = Callable[[Array], tuple[Array, Array]]

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, _DOUBLES, _DOUBLES, _DOUBLES)


@dataclass(frozen=True)
class Compiled:
    """A weighted sum over determinants of a functional that C can evaluate by itself.

    That is the LDA whose id is `built_in`, or else the sum of LibXC's `parts`.
    """

    spins: tuple[int, ...]  # how many of the densities, in turn, are each determinant's
    weights: tuple[float, ...]
    built_in: int = 0
    parts: tuple[native.Struct, ...] = ()


@dataclass(frozen=True)
class LocalModel:
    """A local function of some densities, each of them a weighted sum of squared orbitals.

    A density has 1, 4 or 5 `components`: its value, then its gradient, then tau.
    """

    weights: Array  # (densities, orbitals): how much of each orbital each density holds
    function: Compiled | Evaluate
    components: int = 1

    @property
    def derivatives(self) -> int:
        """How many rows of each orbital it needs: the value, and perhaps the three slopes."""
        return 4 if self.components > 1 else 1

    def used_orbitals(self, irreps: Indices, also: Sequence[int] = ()) -> Indices:
        """List the orbitals that are in some density, and those in `also`, in order of irrep."""
        in_a_density = np.flatnonzero(self.weights.any(axis=0))
        used = np.union1d(in_a_density, also).astype(int)
        return used[np.argsort(irreps[used], kind="stable")]

    def restricted_to(self, orbitals: Indices) -> LocalModel:
        """Return the same model, for these orbitals alone."""
        return replace(self, weights=self.weights[:, orbitals])

    @contextmanager
    def struct(self) -> Iterator[native.Struct]:
        """Yield C's `local_model`. An error in a Python function is raised as the block ends."""
        function = self.function
        errors: list[BaseException] = []

        def call_back(count: int, *pointers: ctypes._Pointer) -> int:
            assert not isinstance(function, Compiled)
            shape = len(self.weights), self.components, count
            shapes = zip(pointers, (shape, (count,), shape), strict=True)
            features, energy, potentials = (np.ctypeslib.as_array(*pair) for pair in shapes)
            try:
                energy[:], potentials[:] = function(features)
            except BaseException as error:  # which cannot pass through C, even an interrupt
                errors.append(error)
            return len(errors)

        is_compiled = isinstance(function, Compiled)
        compiled = function if isinstance(function, Compiled) else Compiled(spins=(), weights=())
        callback = None if is_compiled else _CALLBACK(call_back)
        yield native.Struct(
            "local_model",
            components=self.components,
            densities=len(self.weights),
            orbitals=self.weights.shape[1],
            shares=native.doubles(self.weights.T),
            callback=ctypes.cast(callback, ctypes.c_void_p).value if callback else None,
            determinants=len(compiled.spins),
            spins=native.integers(compiled.spins),
            determinant_weights=native.doubles(compiled.weights),
            built_in=compiled.built_in,
            part_count=len(compiled.parts),
            parts=native.StructArray("libxc_part", compiled.parts),
        )
        if errors:
            raise errors[0]

    def evaluate(self, features: Array) -> tuple[Array, Array]:
        """Return the energy per volume, and its derivative by each of the `features`."""
        if not isinstance(self.function, Compiled):
            return self.function(features)
        count = features.shape[-1]
        energy, potentials = np.empty(count), np.empty(features.shape)
        with self.struct() as model:
            arrays = native.doubles(features), energy, potentials
            native.call("elda_model_evaluate", model, count, *arrays)
        return energy, potentials

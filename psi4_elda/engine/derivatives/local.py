"""Nuclear gradients of integrals over the grid, which moves with the atoms."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from psi4_elda.arrays import Array
from psi4_elda.engine.engine import Engine
from psi4_elda.engine.quadrature.blocks import Blocks
from psi4_elda.engine.quadrature.local_model import LocalModel
from psi4_elda.engine.quadrature.split import Split
from psi4_elda.engine.resources import native


@dataclass(frozen=True)
class LocalPiece:
    """The integral of a local model of these orbitals, all of which it uses."""

    orbitals: Array
    model: LocalModel


def local_gradient(engine: Engine, pieces: Sequence[tuple[float, LocalPiece]]) -> Array:
    """Differentiate a weighted sum of pieces in one pass. The caller must symmetrise the result."""
    blocks = engine.atomic_blocks()
    point_count = len(blocks.points.weights)
    # Each thread fills in its own blocks' points.
    integrand, by_point = np.zeros(point_count), np.zeros((3, point_count))
    laid_out = [(np.array([weight]), *_laid_out(piece, blocks)) for weight, piece in pieces]

    def work(numbers: Sequence[int]) -> Array:
        by_function = np.zeros((engine.system.size, 3))
        wanted = native.Struct(
            "slopes", integrand=integrand, by_point=by_point, by_function=by_function
        )
        with ExitStack() as stack:
            structs = [
                native.Struct(
                    "piece", weight=weight, set=orbitals, model=stack.enter_context(model.struct())
                )
                for weight, orbitals, model in laid_out
            ]
            chosen = blocks.struct, native.integers(numbers), len(numbers)
            summed = native.StructArray("piece", structs), len(structs)
            native.call("elda_grid_slopes", *chosen, native.precision(False), *summed, wanted)
        gradient = np.zeros_like(engine.system.geometry)
        # Moving a basis function one way is moving the point the other way.
        np.subtract.at(gradient, engine.system.collocation.function_atoms, by_function)
        for members in map(blocks.members, numbers):
            points = blocks.points.taken(members)
            gradient += engine.grids.gradient(points, integrand[members], by_point[:, members].T)
        return gradient

    return np.sum(engine.workers.share(work, blocks.numbers), axis=0)


def _laid_out(piece: LocalPiece, blocks: Blocks) -> tuple[native.Struct, LocalModel]:
    """Return a piece's orbitals as C takes them, and the model of those that are not in bulk."""
    no_symmetry = np.zeros(piece.orbitals.shape[1], dtype=int)
    split = Split.of(piece.model, no_symmetry, blocks)
    return split.struct(piece.orbitals, no_symmetry), piece.model.restricted_to(split.separate)

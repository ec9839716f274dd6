"""What each C loop in kernel/ takes, and what each of its structs holds.

C cannot check any of it, so `native` does. tests/engine/test_native.py holds the types to the C.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

ANY = None  # a length that C learns from the contents of other arrays
SLAB = 32  # fitting functions that are stored together, as in fitted_coulomb.c
LANES = 16  # sources in a batch, as in hermite.h

Shapes = Mapping[str, tuple[int | None, ...]]


class Signature:
    """The fields of a struct, or the arguments of a function, in C's order.

    `fields` has a word name:type for each. A type is `int`, an `address`, an array such as
    `float64[]`, or the name of a struct. With a `?` it may be None, a null pointer.

    `shapes` is given the values, as attributes, and returns the shape that each array must have.
    A name such as "out.energy" reaches into a struct.
    """

    def __init__(self, fields: str, shapes: Callable[[Any], Shapes]) -> None:
        self.types = dict(word.split(":") for word in fields.split())
        self.shapes = shapes


def _basis(basis: Any) -> Shapes:
    shells = len(basis.momenta)
    return {
        "momenta": (shells,),
        "first_function": (shells + 1,),
        "first_primitive": (shells + 1,),
        "centres": (shells, 3),
        "exponents": (basis.first_primitive[-1],),
        "coefficients": (basis.first_primitive[-1],),
        "shell_of": (basis.function_count,),
        "polynomial_of": (basis.function_count,),
        "term_monomials": (basis.first_term[-1],),
        "term_coefficients": (basis.first_term[-1],),
        "monomials": (ANY, 6),
    }


def _grid(grid: Any) -> Shapes:
    terms = 0 if grid.first_term is None else grid.first_term[-1]
    blocks = len(grid.first_point) - 1
    has_functions = len(grid.edges) > 0  # not while they are being chosen
    return {
        "points": (3, grid.point_count),
        "weights": (grid.point_count,),
        "first_term": (grid.set.function_count + 1,),
        "term_functions": (terms,),
        "term_coefficients": (terms,),
        "edges": (blocks * grid.irreps + 1 if has_functions else 0,),
        "functions": (grid.edges[-1] if has_functions else 0,),
        "stored": (blocks if grid.stored_derivatives else 0,),
    }


def _family(family: Any) -> Shapes:
    terms = family.first_term[-1]
    return {
        "first_term": (family.size + 1,),
        "term_hermites": (terms,),
        "term_steps_down": (terms,),
        "term_coefficients": (terms,),
        "batches": (family.batch_count, 6, LANES),
        "columns": (family.batch_count, family.size, LANES),
        "owners": (family.batch_count, 1, LANES),
    }


STRUCTS = {
    "basis": Signature(
        """function_count:int highest_momentum:int momenta:int64[] first_function:int64[]
        first_primitive:int64[] centres:float64[] exponents:float64[] coefficients:float64[]
        shell_of:int64[] polynomial_of:int64[] first_term:int64[] term_monomials:int64[]
        term_coefficients:float64[] monomials:int64[]""",
        _basis,
    ),
    "grid": Signature(
        """set:basis point_count:int most_points:int points:float64[] weights:float64[]
        first_point:int64[] first_term:int64[]? term_functions:int64[]? term_coefficients:float64[]?
        irreps:int edges:int64[] functions:int64[] stored_derivatives:int stored:int64[]""",
        _grid,
    ),
    "precision": Signature(
        "gemm:address syrk:address size:int zero:uint8[] one:uint8[] minus_one:uint8[]",
        lambda blas: dict.fromkeys(("zero", "one", "minus_one"), (blas.size,)),
    ),
    "orbital_set": Signature(
        "coefficients:float64[] runs:int64[] run_count:int bulk:float64[]? bulk_shares:float64[]?",
        lambda orbitals: {
            "runs": (orbitals.run_count, 3),
            "bulk": (len(orbitals.coefficients), len(orbitals.coefficients)),
        },
    ),
    "libxc_part": Signature(
        "exc_vxc:address unpolarised:address polarised:address components:int share:float64[]",
        lambda part: {"share": (1,)},
    ),
    "local_model": Signature(
        """components:int densities:int orbitals:int shares:float64[] callback:address?
        determinants:int spins:int64[] determinant_weights:float64[] built_in:int part_count:int
        parts:libxc_part""",
        lambda model: {
            "shares": (model.orbitals, model.densities),
            "spins": (model.determinants,),
            "determinant_weights": (model.determinants,),
            "parts": (model.part_count,),
        },
    ),
    "outputs": Signature(
        """features:float64[]? potentials:float64[]? energy:float64[]? applied:float64[]?
        bulk_half:float64[]?""",
        lambda outputs: {"energy": (1,)},
    ),
    "piece": Signature(
        "weight:float64[] set:orbital_set model:local_model",
        lambda piece: {
            "weight": (1,),
            "set.coefficients": (ANY, piece.model.orbitals),
            "set.bulk_shares": (piece.model.densities,),
        },
    ),
    "slopes": Signature(
        "integrand:float64[] by_point:float64[] by_function:float64[]",
        lambda slopes: {"by_point": (3, len(slopes.integrand))},
    ),
    "family": Signature(
        """momentum:int size:int batch_count:int first_term:int64[] term_hermites:int64[]
        term_steps_down:int64[] term_coefficients:float64[] batches:float64[] columns:int64[]
        owners:int64[]""",
        _family,
    ),
    "source_set": Signature(
        "column_count:int family_count:int families:family boys:float64[] raised:int32[]",
        lambda sources: {"families": (sources.family_count,)},
    ),
    "pair_set": Signature(
        "first:basis second:basis shells:int64[] count:int rows:int32[] first_row:int",
        lambda pairs: {
            "shells": (pairs.count, 2),
            "rows": (pairs.first.function_count, pairs.second.function_count),
        },
    ),
}


def _block_values(given: Any) -> Shapes:
    grid, number = given.g, given.number
    functions = grid.edges[(number + 1) * grid.irreps] - grid.edges[number * grid.irreps]
    points = grid.first_point[number + 1] - grid.first_point[number]
    return {"values": (functions, given.derivatives, points)}


def _grid_pass(given: Any) -> Shapes:
    functions, model = given.g.set.function_count, given.model
    on_grid = model.densities, model.components, given.g.point_count
    return {
        "numbers": (given.count,),
        "set.coefficients": (functions, model.orbitals),
        "set.bulk_shares": (model.densities,),
        "out.features": on_grid,
        "out.potentials": on_grid,
        "out.applied": (functions, model.orbitals),
        "out.bulk_half": (functions, ANY if given.set.bulk is None else functions),
    }


def _cells(given: Any) -> Shapes:
    by_pair = given.atoms, given.atoms
    return {"scales": by_pair, "shifts": by_pair, "distances": (given.atoms, given.points)}


_BLOCKS = "g:grid numbers:int64[] count:int"
_CELLS = """atoms:int points:int is_stratmann:int scales:float64[] shifts:float64[]
    distances:float64[]"""

FUNCTIONS = {
    "elda_basis_values": Signature(
        "set:basis derivatives:int n:int points:float64[] values:float64[]",
        lambda given: {
            "points": (3, given.n),
            "values": (given.set.function_count, given.derivatives, given.n),
        },
    ),
    "elda_block_values": Signature(
        "g:grid number:int derivatives:int values:float64[]", _block_values
    ),
    "elda_block_norms": Signature(
        f"{_BLOCKS} norms:float64[]",
        lambda given: {
            "numbers": (given.count,),
            "norms": (len(given.g.first_point) - 1, given.g.set.function_count),
        },
    ),
    "elda_grid_pass": Signature(
        f"{_BLOCKS} blas:precision set:orbital_set model:local_model out:outputs", _grid_pass
    ),
    "elda_grid_matrices": Signature(
        f"""{_BLOCKS} blas:precision matrices:int components:int potentials:float64[]
        halves:float64[]""",
        lambda given: {
            "numbers": (given.count,),
            "potentials": (given.matrices, given.components, given.g.point_count),
            "halves": (given.matrices, given.g.set.function_count, given.g.set.function_count),
        },
    ),
    "elda_grid_slopes": Signature(
        f"{_BLOCKS} blas:precision pieces:piece piece_count:int out:slopes",
        lambda given: {
            "numbers": (given.count,),
            "pieces": (given.piece_count,),
            "out.integrand": (given.g.point_count,),
            "out.by_function": (given.g.set.function_count, 3),
        },
    ),
    "elda_model_evaluate": Signature(
        "model:local_model n:int features:float64[] energy:float64[] potentials:float64[]",
        lambda given: {
            "features": (given.model.densities, given.model.components, given.n),
            "energy": (given.n,),
            "potentials": given.features.shape,
        },
    ),
    "elda_cells": Signature(
        f"{_CELLS} cells:float64[]",
        lambda given: {**_cells(given), "cells": given.distances.shape},
    ),
    "elda_cell_slopes": Signature(
        f"{_CELLS} factors:float64[] by_distance:float64[] by_scale:float64[]",
        lambda given: {
            **_cells(given),
            "factors": given.distances.shape,
            "by_distance": given.distances.shape,
            "by_scale": given.scales.shape,
        },
    ),
    "elda_fitted_coulomb": Signature(
        """pairs:int slab:float64[] count:int densities:float64[] potentials:float64[]
        fits:float64[]""",
        lambda given: {
            "slab": (given.pairs, SLAB),
            "densities": (given.count, given.pairs),
            "potentials": (given.count, given.pairs),
            "fits": (given.count, SLAB),
        },
    ),
    "elda_three_centre": Signature(
        "pairs:pair_set sources:source_set integrals:float64[]",
        lambda given: {"integrals": (ANY, given.sources.column_count)},
    ),
    "elda_three_centre_slopes": Signature(
        """pairs:pair_set sources:source_set factors:float64[] by_first:float64[]
        by_second:float64[] by_source:float64[]""",
        lambda given: {
            "factors": (ANY, given.sources.column_count),
            "by_first": (len(given.pairs.first.momenta), 3),
            "by_second": (len(given.pairs.second.momenta), 3),
            "by_source": (ANY, 3),
        },
    ),
}

# BLAS's dtrmm, as `native.times_triangle` calls it.
TIMES_TRIANGLE = Signature(
    "rows:float64[] lower:float64[]",
    lambda given: {"rows": (ANY, len(given.lower)), "lower": (len(given.lower),) * 2},
)

"""All calls into Psi4, and all differences between its versions.

This file is the front door: the rest of the package imports only the names below. Behind it,
imports point down this list:

    export, derivatives     files and wavefunctions; derivatives by the nuclear positions
    engine                  `start_engine`: the integrals and grids of one molecule
    surroundings            a solvent, point charges and a field
    integrals, quadrature   J and K; sums over a grid
    system                  `System`: a molecule in a basis, with its one-electron integrals
    symmetry                what symmetry operations do to orbitals
    basis                   molecules, basis sets and their values in space
    resources               memory, scratch files, threads and the C loops
    host                    Psi4's driver, options and output
"""

from psi4_elda.engine.basis.harmonics import places_in_other_order
from psi4_elda.engine.basis.molecule import (
    coordinates,
    displaced,
    hold,
    may_have_moved,
    move_to,
    to_molecule,
    typed_geometry,
)
from psi4_elda.engine.basis.sets import is_basis_block, orbital_basis
from psi4_elda.engine.derivatives import forces
from psi4_elda.engine.engine import Engine, start_engine
from psi4_elda.engine.export.cube import cube_grid, write_cubes
from psi4_elda.engine.export.molden import molden_text
from psi4_elda.engine.export.wavefunction import (
    build_wavefunction,
    one_electron_properties,
    set_derivatives,
    set_variables,
)
from psi4_elda.engine.host import driver, options, outside, runtime
from psi4_elda.engine.host.options import ScfOptions
from psi4_elda.engine.host.progress import Progress, in_words
from psi4_elda.engine.integrals.base import (
    Answer,
    Density,
    Exchange,
    Integrals,
    Operator,
    TwoElectron,
    from_exchange,
)
from psi4_elda.engine.quadrature import libxc, semilocal
from psi4_elda.engine.quadrature.choice import has_thinned_grid
from psi4_elda.engine.quadrature.grid import Grid
from psi4_elda.engine.quadrature.local_model import Compiled, Evaluate, LocalModel
from psi4_elda.engine.quadrature.semilocal import Semilocal
from psi4_elda.engine.surroundings.continuum import Continuum
from psi4_elda.engine.surroundings.external import ExternalPotential
from psi4_elda.engine.system import System

__all__ = [
    "Answer",
    "Compiled",
    "Continuum",
    "Density",
    "Engine",
    "Evaluate",
    "Exchange",
    "ExternalPotential",
    "Grid",
    "Integrals",
    "LocalModel",
    "Operator",
    "Progress",
    "ScfOptions",
    "Semilocal",
    "System",
    "TwoElectron",
    "build_wavefunction",
    "coordinates",
    "cube_grid",
    "displaced",
    "driver",
    "forces",
    "from_exchange",
    "has_thinned_grid",
    "hold",
    "in_words",
    "is_basis_block",
    "libxc",
    "may_have_moved",
    "molden_text",
    "move_to",
    "one_electron_properties",
    "options",
    "orbital_basis",
    "outside",
    "places_in_other_order",
    "runtime",
    "semilocal",
    "set_derivatives",
    "set_variables",
    "start_engine",
    "to_molecule",
    "typed_geometry",
    "write_cubes",
]

"""The Molden format. Psi4's writer misnormalises Cartesian functions, and knows no ensembles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from psi4 import core

from psi4_elda.arrays import Array
from psi4_elda.engine.basis.harmonics import from_zero, own_order
from psi4_elda.engine.system import System

# Molden's order of the functions in a shell, by angular momentum. Psi4's is alphabetical.
_CARTESIAN_ORDER = (
    "-",
    "x y z",
    "xx yy zz xy xz yz",
    "xxx yyy zzz xyy xxy xxz xzz yzz yyz xyz",
    "xxxx yyyy zzzz xxxy xxxz xyyy yyyz xzzz yzzz xxyy xxzz yyzz xxyz xyyz xyzz",
)


def _positions(shell: core.GaussianShell) -> list[int]:
    """Return where Psi4 keeps each of Molden's functions within the shell."""
    am = shell.am
    if not shell.is_pure():
        names = _CARTESIAN_ORDER[am].split()
        return [sorted(names).index(name) for name in names]
    molden_order = [1, -1, 0] if am == 1 else from_zero(am)  # a p shell goes x, y, z
    return [own_order(am).index(m) for m in molden_order]


def _normalised_contraction(shell: core.GaussianShell) -> Array:
    """Return each primitive's exponent and coefficient, scaled so that the shell has norm one."""
    exponents = np.array([shell.exp(k) for k in range(shell.nprimitive)])
    coefficients = np.array([shell.original_coef(k) for k in range(shell.nprimitive)])
    ratios = 2 * np.sqrt(np.outer(exponents, exponents)) / np.add.outer(exponents, exponents)
    overlaps = ratios ** (shell.am + 1.5)
    norm = np.sqrt(coefficients @ overlaps @ coefficients)
    return np.column_stack([exponents, coefficients / norm])


def _header(system: System) -> Iterator[str]:
    """Yield the lines that describe the atoms and the basis."""
    basis = system.basis
    yield from ("[Molden Format]", "[Atoms] (AU)")
    is_ghost = system.charges == 0
    numbers = np.where(is_ghost, 0, system.atomic_numbers)
    for atom, symbol in enumerate(system.symbols):
        position = "".join(f"{x:20.12f}" for x in system.geometry[atom])
        yield f"{symbol:<3}{atom + 1:5d}{numbers[atom]:5d}{position}"
    yield "[GTO]"
    for atom in range(len(system.symbols)):
        yield f"{atom + 1:3d} 0"
        shells = [basis.shell(k) for k in range(basis.nshell()) if basis.shell_to_center(k) == atom]
        for shell in shells:
            yield f" {'spdfg'[shell.am]} {shell.nprimitive:3d} 1.00"
            for exponent, coefficient in _normalised_contraction(shell):
                yield f"{exponent:22.12e}{coefficient:22.12e}"
        yield ""
    if basis.has_puream():
        yield from ("[5D]", "[7F]", "[9G]")
    valences = np.rint(system.charges).astype(int)
    if with_cores := np.flatnonzero(numbers - valences).tolist():
        # Readers know one or the other: what charge an ECP leaves, or how many electrons it takes.
        yield "[Pseudo]"
        yield from (f"{system.symbols[atom]} {atom + 1} {valences[atom]}" for atom in with_cores)
        yield "[Core]"
        yield from (f"{atom + 1} : {numbers[atom] - valences[atom]}" for atom in with_cores)


def molden_text(
    system: System, coefficients: Array, energies: Array, irreps: Sequence[str], spins: Array
) -> str:
    """Write a Molden file. `spins` holds the alpha and beta occupations, perhaps fractional."""
    basis = system.basis
    order = [
        basis.shell_to_basis_function(k) + position
        for k in range(basis.nshell())
        for position in _positions(basis.shell(k))
    ]
    # Molden normalises each Cartesian function; Psi4, only those like xx.
    norms = np.sqrt(np.diag(system.overlap))
    vectors = (coefficients * norms[:, None])[order]
    total = spins.sum(axis=0)
    is_closed_shell = (total % 2 == 0).all()
    lists = {"Alpha": total} if is_closed_shell else {"Alpha": spins[0], "Beta": spins[1]}
    lines = [*_header(system), "[MO]"]
    for spin, occupations in lists.items():
        for k in np.lexsort((energies, -total)):
            lines += [f" Sym= {irreps[k]}", f" Ene= {energies[k]:.10f}", f" Spin= {spin}"]
            lines.append(f" Occup= {occupations[k]:.10f}")
            lines += [f"{row:5d}{value:22.12e}" for row, value in enumerate(vectors[:, k], start=1)]
    return "\n".join(lines) + "\n"

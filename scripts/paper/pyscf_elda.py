"""A small eLDA on PySCF. It shares only the table of correlation parameters with the plugin."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pyscf import dft, gto, lib, scf, symm
from scipy.linalg import eigh, expm

_TABLE = json.loads((Path(__file__).parents[2] / "psi4_elda/parameters.json").read_text())["cofe"]
KTerms = Sequence[tuple[int, int, float]]


def xc_density(closed: np.ndarray, single: np.ndarray, power: float) -> np.ndarray:
    """The energy per volume. It takes complex densities, for derivatives by a complex step."""
    n = 2 * closed + single
    fbar = (2**power * closed + single) * (2 ** (3 - power) * closed + single) / n**2
    rs = (3 / (4 * np.pi * n)) ** (1 / 3)
    curves = []
    for a, alpha, *betas in _TABLE["rows"]:
        series = sum(beta * rs ** (k / 2) for k, beta in enumerate(betas, start=1))
        curves.append(-2 * a * (1 + alpha * rs) * np.log(1 + 1 / (2 * a * series)))
    second, third = np.tensordot(_TABLE["weights"], curves, 1)
    correlation = (fbar - 1) * curves[0] + (2 - fbar) * curves[3]
    correlation += (fbar - 1) * (2 - fbar) * (second + (1.5 - fbar) * third)
    exchange = -3 / (4 * np.pi) * (9 * np.pi / 4) ** (1 / 3) / rs * (2 / fbar) ** (1 / 3)
    return n * (exchange + correlation)


class Elda:
    """The ground state is solved at once. `molecule` needs symmetry within D2h."""

    def __init__(self, molecule: gto.Mole, fitted: bool = True, power: float = 1 / 3) -> None:
        self.molecule, self._power = molecule, power
        method = scf.ROHF(molecule)
        self._method = method.density_fit(f"{molecule.basis}-jkfit") if fitted else method
        grid = dft.Grids(molecule).set(atom_grid=(75, 302), prune=None).build()
        self._weights, self._values = grid.weights, molecule.eval_gto("GTOval", grid.coords)
        self._core = method.get_hcore()
        self._method.run(conv_tol=1e-5)  # Hartree-Fock, for a start and a filling
        orbitals, occupations = np.array(self._method.mo_coeff), self._method.mo_occ
        overlap = molecule.intor("int1e_ovlp")
        irreps = symm.label_orb_symm(molecule, molecule.irrep_id, molecule.symm_orb, orbitals)
        self.ground_energy, orbitals = self._solve(orbitals, irreps, occupations, ())
        fock, energies = self._operators(orbitals, occupations), np.zeros(len(irreps))
        for irrep, filling in set(zip(irreps, occupations, strict=True)):
            own = (irreps == irrep) & (occupations == filling)
            block, operator = orbitals[:, own], fock[2] / 2 if filling == 2 else fock[0]
            energies[own], turn = eigh(block.T @ operator @ block, block.T @ overlap @ block)
            orbitals[:, own] = block @ turn
        order = np.lexsort((energies, -occupations))
        self._orbitals, self._irreps = orbitals[:, order], irreps[order]
        self._occupations = occupations[order]

    def _local(self, orbitals: np.ndarray, occupations: np.ndarray) -> tuple[float, dict]:
        """The xc energy, and the weighted potentials of doubly and singly occupied orbitals."""
        closed, single = (
            np.square(self._values @ orbitals[:, occupations == k]).sum(axis=1) for k in (2, 1)
        )
        closed, step = closed + 1e-20, 1e-40j
        slopes = {
            2: xc_density(closed + step, single, self._power),
            1: xc_density(closed, single + step, self._power),
        }
        energy = slopes[2].real @ self._weights
        return energy, {k: self._weights * value.imag / step.imag for k, value in slopes.items()}

    def _operators(self, orbitals: np.ndarray, occupations: np.ndarray) -> dict[int, np.ndarray]:
        """dE/dD of each shell, and under 0 the operator that orders the empty orbitals."""
        mean = self._core + self._method.get_j(dm=orbitals * occupations @ orbitals.T)
        fock = {
            k: k * mean + self._values.T @ (self._values * potential[:, None])
            for k, potential in self._local(orbitals, occupations)[1].items()
        }
        return fock | {0: fock[1] if (occupations == 1).any() else fock[2] / 2}

    def _evaluate(
        self, orbitals: np.ndarray, occupations: np.ndarray, terms: KTerms
    ) -> tuple[float, np.ndarray]:
        pairs = [np.outer(orbitals[:, p], orbitals[:, q]) for p, q, _ in terms]
        densities = [orbitals * occupations @ orbitals.T, *((d + d.T) / 2 for d in pairs)]
        coulomb = self._method.get_j(dm=np.array(densities))
        energy, potentials = self._local(orbitals, occupations)
        energy += self.molecule.energy_nuc() + np.vdot(densities[0], self._core + coulomb[0] / 2)
        slope = 2 * (self._core + coulomb[0]) @ orbitals * occupations
        for k, potential in potentials.items():
            values = self._values @ orbitals[:, occupations == k]
            slope[:, occupations == k] += 2 * self._values.T @ (values * potential[:, None])
        for (p, q, c), density, matrix in zip(terms, densities[1:], coulomb[1:], strict=True):
            energy += c * np.vdot(density, matrix)
            slope[:, [p, q]] += 2 * c * matrix @ orbitals[:, [q, p]]
        return energy, orbitals.T @ slope - slope.T @ orbitals

    def _solve(
        self, start: np.ndarray, irreps: np.ndarray, occupations: np.ndarray, terms: KTerms
    ) -> tuple[float, np.ndarray]:
        """One kappa from `start`, by DIIS on steps scaled with the start's orbital energies."""
        allowed = (irreps[:, None] == irreps) & (occupations[:, None] != occupations)
        shifted = (occupations + getattr(self, "_occupations", occupations)) / 2
        fock = self._operators(start, np.rint(occupations))[2] / 2
        coulomb = self._method.get_j(dm=start * (shifted - occupations) @ start.T)
        levels = np.diag(start.T @ (fock + coulomb) @ start)
        curvature = -2 * (occupations[:, None] - occupations) * (levels[:, None] - levels)
        curvature = np.where(curvature < 0, -1, 1) * np.maximum(abs(curvature), 0.15)
        kappa, diis = np.zeros_like(fock), lib.diis.DIIS()
        diis.space = 20
        for _ in range(200):
            orbitals = start @ expm(kappa)
            energy, gradient = self._evaluate(orbitals, occupations, terms)
            if abs(gradient * allowed).max() < 2e-5:
                return energy, orbitals
            step = -0.5 * allowed * gradient / curvature
            kappa = diis.update(kappa + step / max(1, 10 * abs(step).max()), step)
        raise RuntimeError("PySCF's eLDA did not converge.")

    def energy(self, label: str) -> float:
        """Of a state such as "singlet homo-1^2 -> lumo, lumo+1", or "singlet" on a triplet."""
        spin, _, promotion = label.partition(" ")
        occupations, lumo = self._occupations.copy(), np.count_nonzero(self._occupations)
        holes, particles = (
            [
                lumo - word.startswith("homo") + int(word[4:].removesuffix("^2") or 0)
                for word in side.replace(",", " ").split()
                for _ in range(1 + word.endswith("^2"))
            ]
            for side in promotion.partition("->")[::2]
        )
        np.subtract.at(occupations, holes, 1)
        np.add.at(occupations, particles, 1)
        terms = [(holes[0], a, 1.0) for a in particles] if len(holes) == 2 else []
        if spin == "singlet" and (occupations == 1).any():
            terms.append((*np.flatnonzero(occupations == 1), 2.0))
        return self._solve(self._orbitals, self._irreps, occupations, terms)[0]


def molecule(atoms: str, basis: str, charge: int = 0, multiplicity: int = 1) -> gto.Mole:
    built = gto.M(
        atom=atoms, basis=basis, charge=charge, spin=multiplicity - 1, verbose=0, symmetry=True
    )
    if subgroup := {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}.get(built.groupname):
        built.build(symmetry_subgroup=subgroup)
    return built

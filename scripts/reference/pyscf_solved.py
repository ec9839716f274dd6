"""Solved states on PySCF, as docs/solved-states.md defines them.

It shares neither code nor method with the plugin. The energy is a function of four AO matrices,
the amplitudes are a product of two thin matrices, no symmetry is used, and SciPy minimises.
Every single promotion is in the starting matrix, so a case must have no more than 500.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from paper.pyscf_elda import xc_density
from pyscf import dft, gto, scf
from pyscf.data.nist import HARTREE2EV
from scipy import linalg, optimize

from reference.pyscf_functionals import PYSCF_NAMES, three_index

_STIFFNESS = 4.0 / HARTREE2EV
_RANK_THRESHOLD = 0.03
_K_COEFFICIENTS = {"cofe": 2.0, "gx24": 1.36}
_GRID = (50, 194)
_LEAST_DENSITY = 1e-14
_COMPLEX_STEP = 1e-30j


class Matrices(NamedTuple):
    """The AO matrices of a state, or the energy's derivatives by them."""

    full: np.ndarray
    holes: np.ndarray
    particles: np.ndarray
    transition: np.ndarray


class Solved:
    """One functional on one closed shell. Its ground state is solved at once."""

    def __init__(self, atoms: str, basis: str, xc: str) -> None:
        self.molecule = molecule = gto.M(atom=atoms, basis=basis, verbose=0)
        self.count = molecule.nelectron // 2
        grid = dft.Grids(molecule).set(atom_grid=_GRID, prune=None).build()
        self.weights = grid.weights
        self.values = molecule.eval_gto("GTOval_sph_deriv1", grid.coords)
        self.hartree_fock = scf.RHF(molecule).density_fit()
        self.core = self.hartree_fock.get_hcore()
        self.coulomb = three_index(self.hartree_fock.with_df.build())
        self._choose("cofe")
        canonical = self._ground_orbitals()
        self._choose(xc)
        self.orbitals = self._turned(canonical, self._ground_orbitals())
        self.full, self.empty = np.split(self.orbitals, [self.count], axis=1)
        self.ground_energy, self.fock = self._closed_shell(self.full @ self.full.T)

        density = self._density(self.full @ self.full.T) + _LEAST_DENSITY
        same, opposite, _ = dft.libxc.eval_xc("lda,pw", (density, density), 1, deriv=2)[2][0].T
        short_range = self.exchange[0][0] if self.exchange else 0.0
        self.kernel = (1 - short_range) * np.minimum(same - opposite, 0) * self.weights

    def _choose(self, xc: str) -> None:
        """Set the functional, and list each share of exact exchange with its fitted integrals."""
        self.xc = xc
        self.code = PYSCF_NAMES.get(xc, xc)
        self.exchange = []
        if xc == "cofe":
            return
        omega, long_range, short_range = dft.numint.NumInt().rsh_and_hybrid_coeff(self.code)
        self.exchange.append((short_range, self.coulomb))
        if omega:
            with self.hartree_fock.with_df.range_coulomb(omega) as attenuated:
                self.exchange.append((long_range - short_range, three_index(attenuated)))

    def _ground_orbitals(self) -> np.ndarray:
        solver = scf.RHF(self.molecule).set(conv_tol=1e-11)
        solver.get_veff = lambda _, density, *__: self._closed_shell(density / 2)[1] - self.core
        solver.energy_tot = lambda density, *_: self._closed_shell(density / 2)[0]
        return solver.run().mo_coeff

    def _turned(self, canonical: np.ndarray, ground: np.ndarray) -> np.ndarray:
        """eLDA's orbitals, turned as little as takes their full ones into the functional's."""
        overlaps = ground.T @ self.molecule.intor("int1e_ovlp") @ canonical
        n = self.count
        turns = linalg.polar(overlaps[:n, :n])[0], linalg.polar(overlaps[n:, n:])[0]
        return ground @ linalg.block_diag(*turns)

    def _density(self, matrix: np.ndarray) -> np.ndarray:
        return np.sum(self.values[0] @ matrix * self.values[0], axis=1)

    def _matrix(self, potential: np.ndarray) -> np.ndarray:
        return self.values[0].T * potential @ self.values[0]

    def _j(self, matrix: np.ndarray) -> np.ndarray:
        return np.tensordot(np.tensordot(self.coulomb, matrix), self.coulomb, 1)

    def _j_exact(self, matrix: np.ndarray) -> np.ndarray:
        parts = (a * np.tensordot(np.tensordot(b, matrix), b, 1) for a, b in self.exchange)
        return sum(parts, np.zeros_like(matrix))

    def _k_exact(self, matrix: np.ndarray) -> np.ndarray:
        return sum((a * (b @ matrix @ b).sum(axis=0) for a, b in self.exchange), 0 * matrix)

    def _semilocal(self, alpha: np.ndarray, beta: np.ndarray) -> tuple[float, list[np.ndarray]]:
        """The energy on the grid of two spins' density matrices, and its derivative by each."""
        if self.xc == "cofe":
            closed, single = self._density(beta) + _LEAST_DENSITY, self._density(alpha - beta)
            by_closed = xc_density(closed + _COMPLEX_STEP, single, 1 / 3)
            by_single = xc_density(closed, single + _COMPLEX_STEP, 1 / 3)
            slopes = np.array([by_single.imag, (by_closed - by_single).imag]) / _COMPLEX_STEP.imag
            return by_closed.real @ self.weights, [self._matrix(s * self.weights) for s in slopes]
        rho = np.array([np.sum(self.values * (self.values[0] @ d), axis=2) for d in (alpha, beta)])
        rho[:, 1:] *= 2
        per_electron, by_rho, *_ = dft.numint.NumInt().eval_xc_eff(self.code, rho, xctype="GGA")
        by_rho[:, 0] /= 2
        halves = np.einsum("skp,kpm->spm", by_rho * self.weights, self.values)
        halves = self.values[0].T @ halves
        energy = self.weights @ (per_electron * rho[:, 0].sum(axis=0))
        return energy, [half + half.T for half in halves]

    def _closed_shell(self, full: np.ndarray) -> tuple[float, np.ndarray]:
        """The energy and Fock matrix of the determinant with this density matrix in each spin."""
        semilocal, (alpha, beta) = self._semilocal(full, full)
        two_electron = 2 * self._j(full) - self._k_exact(full)
        energy = np.vdot(full, 2 * self.core + two_electron) + semilocal
        return self.molecule.energy_nuc() + energy, self.core + two_electron + (alpha + beta) / 2

    def energy(self, state: Matrices, multiplicity: int) -> tuple[float, Matrices]:
        """The page's formula, term by term, with its derivatives."""
        full, holes, particles, transition = state
        change = particles - holes
        total = 2 * full + change
        hartree = self._j(total)
        on_full, on_change = self._k_exact(full), self._k_exact(change)
        direct, on_transition = self._j_exact(change), self._k_exact(transition)
        energy = self.molecule.energy_nuc() + np.vdot(total, self.core + hartree / 2)
        energy -= np.vdot(full + change, on_full) + np.vdot(change, direct) / 2
        energy -= np.vdot(transition, on_transition)
        by_change = self.core + hartree - on_full - direct
        by_full = 2 * (self.core + hartree - on_full) - on_change
        by_holes, by_particles, by_transition = -by_change, by_change, -2 * on_transition

        is_roks_singlet = multiplicity == 1 and self.xc not in _K_COEFFICIENTS
        sign = -1 if is_roks_singlet else 1
        triplet, (alpha, beta) = self._semilocal(full + particles, full - holes)
        t, of_holes, of_particles = map(self._density, (transition, holes, particles))
        energy += sign * (triplet + self.kernel @ (t**2 - of_holes * of_particles))
        by_full = by_full + sign * (alpha + beta)
        by_holes = by_holes - sign * (beta + self._matrix(self.kernel * of_particles))
        by_particles = by_particles + sign * (alpha - self._matrix(self.kernel * of_holes))
        by_transition += 2 * sign * self._matrix(self.kernel * t)
        if is_roks_singlet:
            mixed, (alpha, beta) = self._semilocal(full + change, full)
            energy += 2 * mixed
            by_full += 2 * (alpha + beta)
            by_holes -= 2 * alpha
            by_particles += 2 * alpha
        if multiplicity == 1:
            if is_roks_singlet:
                potential = 2 * self._j_exact(transition)
            else:
                potential = _K_COEFFICIENTS[self.xc] * self._j(transition)
            energy += np.vdot(transition, potential)
            by_transition += 2 * potential
        return energy, Matrices(by_full, by_holes, by_particles, by_transition)

    def roots(self, multiplicity: int) -> tuple[np.ndarray, np.ndarray]:
        """The starting matrix's eigenvalues, and its eigenvectors as rows."""
        full, empty = self.full, self.empty

        def integrals(fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """(ia|jb) and (ij|ab) as [i, a, j, b], and the estimate's sum as [i, a]."""
            between = full.T @ fitted @ empty
            among_full, among_empty = full.T @ fitted @ full, empty.T @ fitted @ empty
            holes, particles = (np.einsum("qpp->qp", m) for m in (among_full, among_empty))
            moved = np.add.outer(np.square(holes).sum(axis=0), np.square(particles).sum(axis=0))
            direct = np.einsum("qij,qab->iajb", among_full, among_empty, optimize=True)
            return np.tensordot(between, between, (0, 0)), direct, moved - 2.4 * holes.T @ particles

        coulomb, _, moved = integrals(self.coulomb)
        exchange, direct = np.zeros_like(coulomb), np.zeros_like(coulomb)
        for share, fitted in self.exchange:
            of_exchange, of_direct, of_moved = integrals(fitted)
            exchange += share * of_exchange
            direct += share * of_direct
            moved = moved - share * of_moved
        size = moved.size
        products = np.einsum("pi,pa->pia", self.values[0] @ full, self.values[0] @ empty)
        products = products.reshape(-1, size)
        kernel = products.T * self.kernel @ products
        matrix = np.kron(np.eye(self.count), empty.T @ self.fock @ empty)
        matrix -= np.kron(full.T @ self.fock @ full, np.eye(empty.shape[1]))
        matrix += kernel - direct.reshape(size, size)
        matrix += np.diag((0.04 if self.exchange else 0.11) * moved.ravel())
        if multiplicity == 1 and self.xc in _K_COEFFICIENTS:
            matrix += _K_COEFFICIENTS[self.xc] * coulomb.reshape(size, size)
        elif multiplicity == 1:
            matrix += 2 * (exchange.reshape(size, size) - kernel)
        values, vectors = np.linalg.eigh(matrix)
        return values, vectors.T

    def _at(
        self, amplitudes: np.ndarray, kappa: np.ndarray, multiplicity: int
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The energy, and its derivatives by the amplitudes and by kappa."""
        n, x = self.count, amplitudes
        generator = np.zeros((len(self.orbitals.T),) * 2)
        generator[n:, :n] = kappa.T
        generator -= generator.T
        full, empty = np.split(self.orbitals @ linalg.expm(generator), [n], axis=1)
        holes, particles = full @ x, empty @ x.T
        state = Matrices(full @ full.T, holes @ holes.T, particles @ particles.T, holes @ empty.T)
        energy, by = self.energy(state, multiplicity)
        by_x = 2 * full.T @ by.holes @ holes + 2 * particles.T @ by.particles @ empty
        by_x += full.T @ by.transition @ empty
        by_full = 2 * by.full @ full + 2 * by.holes @ holes @ x.T + by.transition @ particles
        by_empty = 2 * by.particles @ particles @ x + by.transition.T @ holes
        by_rotation = self.orbitals.T @ np.hstack([by_full, by_empty])
        _, by_generator = linalg.expm_frechet(generator.T, by_rotation)
        return energy, by_x, (by_generator.T - by_generator)[:n, n:]

    def excitation(self, multiplicity: int, number: int, is_held: bool) -> tuple[float, int]:
        """The energy in eV and the rank of the state of one root. A released one is a minimum."""
        values, vectors = self.roots(multiplicity)
        weights = _STIFFNESS * np.maximum(1 - (values - values[number]) / _STIFFNESS, 0) ** 2
        weights[number] = 0
        penalty = is_held * vectors.T * weights @ vectors
        shape = self.count, self.empty.shape[1]
        left, singular, right = np.linalg.svd(vectors[number].reshape(shape))
        rank = int(np.count_nonzero(singular**2 > _RANK_THRESHOLD))
        roots = np.sqrt(singular[:rank])
        # Kappa is scaled, so that its curvatures are all about one.
        levels = np.diag(self.orbitals.T @ self.fock @ self.orbitals)
        scale = (4 * (levels[self.count :] - levels[: self.count, None])) ** -0.5
        energies = []

        def objective(variables: np.ndarray) -> tuple[float, np.ndarray]:
            a, b, free = np.split(variables, [shape[0] * rank, sum(shape) * rank])
            a, b, free = a.reshape(-1, rank), b.reshape(rank, -1), scale * free.reshape(shape)
            norm = np.linalg.norm(a @ b)
            x = a @ b / norm
            along = np.vdot(free, x)
            energy, by_x, by_kappa = self._at(x, free - along * x, multiplicity)
            energies.append(energy)
            applied = (penalty @ x.ravel()).reshape(shape)
            frozen = np.vdot(by_kappa, x)
            by_x += 2 * applied - frozen * free - along * by_kappa
            by_x = (by_x - np.vdot(by_x, x) * x) / norm
            slopes = by_x @ b.T, a.T @ by_x, scale * (by_kappa - frozen * x)
            return energy + np.vdot(x, applied), np.concatenate([s.ravel() for s in slopes])

        start = left[:, :rank] * roots, roots[:, None] * right[:rank], np.zeros(shape)
        settings = {"gtol": 3e-5, "ftol": 0, "maxcor": 60}
        found = optimize.minimize(
            objective,
            np.concatenate([part.ravel() for part in start]),
            jac=True,
            method="L-BFGS-B",
            options=settings,
        )
        objective(found.x)
        return (energies[-1] - self.ground_energy) * HARTREE2EV, rank

"""ROKS and GX24 for the states of a closed shell, on PySCF, as docs/functionals.md defines them.

    E = E_nuc + sum theta_k h_kk + (n|n)/2 + sum w_d Exc[d] + sum c_pq (pq|pq)

With C the canonical orbitals of eLDA's ground state, the functional's ground state is C exp(k0),
and a state is C exp(k0) exp(k). Each kappa is zero between orbitals of equal occupation.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from paper.pyscf_elda import Elda, Solution, State, stationary_point
from pyscf import df, dft, lib

_GRADIENT_TOLERANCE = 1e-4  # hartree per radian: energies are stored only to 1 meV
_GX24_K_COEFFICIENT = 2 * (1 - 0.32)
# Where PySCF's name is not Psi4's.
PYSCF_NAMES = {
    "gx24": "RSH(0.2, 1, -0.625) + 0.625*GGA_X_HJS_PBE, PBE",
    "cam-b3lyp": "camb3lyp",
    "m06-2x": "m062x",
}
# A functional sees this many of: the density, its three slopes and the kinetic energy density.
_FEATURE_COUNTS = {"LDA": 1, "GGA": 4, "MGGA": 5}


@dataclass(frozen=True)
class Form:
    """What a state's energy is made of."""

    occupations: np.ndarray
    # Each determinant's weight w_d, and its alpha and beta occupations as two rows.
    determinants: list[tuple[float, np.ndarray]]
    k_pair: tuple[int, ...] = ()  # the two orbitals of GX24's K term


def _high_spin(occupations: np.ndarray) -> np.ndarray:
    return np.array([occupations >= 1, occupations == 2], dtype=float)


def roks_form(state: State) -> Form:
    """The high-spin determinant D; for an open-shell singlet 2 M - D, where M has one spin down."""
    high_spin = _high_spin(state.occupations)
    if not state.singlet_pair:
        return Form(state.occupations, determinants=[(1.0, high_spin)])
    mixed = high_spin.copy()
    mixed[:, state.singlet_pair[1]] = [0, 1]
    return Form(state.occupations, determinants=[(2.0, mixed), (-1.0, high_spin)])


def gx24_form(state: State, ground_occupations: np.ndarray) -> Form:
    """The high-spin determinant, or 2 T - G for a closed-shell double. Singlets add a K term."""
    is_closed_double = state.holes and not (state.occupations == 1).any()
    if not is_closed_double:
        determinants = [(1.0, _high_spin(state.occupations))]
        return Form(state.occupations, determinants, k_pair=state.singlet_pair)
    triplet = _high_spin((state.occupations + ground_occupations) / 2)
    determinants = [(2.0, triplet), (-1.0, _high_spin(ground_occupations))]
    return Form(state.occupations, determinants, k_pair=(state.holes[0], state.particles[0]))


def three_index(fitting: df.DF) -> np.ndarray:
    """B[P, m, n], with which (mn|ls) is the sum over P of B[P, m, n] B[P, l, s]."""
    return np.concatenate([lib.unpack_tril(block) for block in fitting.loop()])


class Functional:
    """One functional on one molecule. Its ground state is solved at once.

    `ground.orbitals` are eLDA's as that ground state has turned them, so they keep the order of
    `elda.orbital_energies` and `elda.irreps`.
    `values[k, point, function]` holds the basis (k = 0) and its slopes on eLDA's folded grid.
    `coulomb` holds the fitted integrals B[P, m, n] over 1/r. `exchange` lists each share of exact
    exchange with its own B, the first over 1/r and any second over erf(omega r)/r.
    """

    def __init__(self, elda: Elda, name: str) -> None:
        self.elda = elda
        self.name = name
        self.code = PYSCF_NAMES.get(name, name)
        self._numint = dft.numint.NumInt()
        self._family = dft.libxc.xc_type(self.code)
        self.values = np.ascontiguousarray(elda.molecule.eval_gto("GTOval_sph_deriv1", elda.points))

        fitting = elda.hartree_fock.with_df
        omega, long_range, short_range = self._numint.rsh_and_hybrid_coeff(self.code)
        self.coulomb = three_index(fitting)
        self.exchange = [(short_range, self.coulomb)]
        if omega:
            with fitting.range_coulomb(omega) as attenuated:
                self.exchange.append((long_range - short_range, three_index(attenuated)))

        self.ground = self._stationary_point(State(elda.occupations), elda.orbitals, start=None)

    def solve(self, state: State) -> Solution:
        """The state's stationary point next to `ground.orbitals`, sought from eLDA's kappa."""
        return self._stationary_point(state, self.ground.orbitals, self.elda.solve(state).kappa)

    def form(self, state: State) -> Form:
        if self.name == "gx24":
            return gx24_form(state, self.elda.occupations)
        return roks_form(state)

    def evaluate(self, form: Form, orbitals: np.ndarray) -> tuple[float, np.ndarray]:
        """The energy and its gradient, which is right only between orbitals of one irrep."""
        # The occupied orbitals, and a hole that some determinant fills.
        used = np.flatnonzero(form.occupations + self.elda.occupations)
        energy = self.elda.molecule.energy_nuc()
        slope = np.zeros_like(orbitals)
        for term in (self._mean_field, self._exchange, self._semilocal):
            value, by_coefficients = term(form, orbitals[:, used], used)
            energy += value
            slope[:, used] += by_coefficients
        return energy, orbitals.T @ slope - slope.T @ orbitals

    def _stationary_point(
        self, state: State, reference: np.ndarray, start: np.ndarray | None
    ) -> Solution:
        evaluate = partial(self.evaluate, self.form(state))
        curvatures = self.elda.curvatures(state.occupations)
        return stationary_point(evaluate, reference, curvatures, start, _GRADIENT_TOLERANCE)

    # Each term takes the orbitals numbered in `used`, and gives its value and its slope by their
    # coefficients.

    def _mean_field(
        self, form: Form, orbitals: np.ndarray, used: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The one-electron and Hartree energies."""
        weighted = orbitals * form.occupations[used]
        density = weighted @ orbitals.T
        fitted_density = np.tensordot(self.coulomb, density, axes=2)
        hartree = np.tensordot(fitted_density, self.coulomb, axes=1)
        energy = np.vdot(density, self.elda.core + hartree / 2)
        return energy, 2 * (self.elda.core + hartree) @ weighted

    def _exchange(
        self, form: Form, orbitals: np.ndarray, used: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The determinants' exact exchange and the K term, which are all sums of (pq|pq)."""
        same_spin = sum(weight * spins.T @ spins for weight, spins in form.determinants)
        sums = [(-share / 2 * same_spin, integrals) for share, integrals in self.exchange]
        if form.k_pair:
            p, q = form.k_pair
            k_term = np.zeros_like(same_spin)
            k_term[p, q] = k_term[q, p] = _GX24_K_COEFFICIENT / 2
            sums.append((k_term, self.coulomb))

        energy = 0.0
        slope = np.zeros_like(orbitals)
        for coefficients, integrals in sums:
            half_transformed = integrals @ orbitals
            pairs = orbitals.T @ half_transformed
            weighted_pairs = coefficients[np.ix_(used, used)] * pairs
            energy += np.vdot(weighted_pairs, pairs)
            slope += 4 * (half_transformed @ weighted_pairs).sum(axis=0)
        return energy, slope

    def _semilocal(
        self, form: Form, orbitals: np.ndarray, used: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The part of the determinants' xc energies that is integrated on the grid."""
        on_grid = self.values @ orbitals
        phi, phi_slopes = on_grid[0], on_grid[1:]
        kinetic = np.square(phi_slopes).sum(axis=0) / 2
        features = np.array([phi**2, *(2 * phi * phi_slopes), kinetic])  # of each orbital
        count = _FEATURE_COUNTS[self._family]

        energy = 0.0
        potentials = np.zeros_like(features)  # the energy's derivatives by those
        for weight, spins in form.determinants:
            fillings = spins[:, used]
            rho = np.array([features[:count] @ filling for filling in fillings])
            per_electron, by_rho, *_ = self._numint.eval_xc_eff(self.code, rho, xctype=self._family)
            weights = weight * self.elda.weights
            energy += weights @ (per_electron * rho[:, 0].sum(axis=0))
            potentials[:count] += np.tensordot(weights * by_rho, fillings, axes=(0, 0))

        by_density, by_gradient, by_kinetic = potentials[0], potentials[1:4], potentials[4]
        by_phi = 2 * by_density * phi + 2 * (by_gradient * phi_slopes).sum(axis=0)
        by_phi_slopes = 2 * by_gradient * phi + by_kinetic * phi_slopes
        by_values = np.array([by_phi, *by_phi_slopes])
        return energy, (self.values.transpose(0, 2, 1) @ by_values).sum(axis=0)

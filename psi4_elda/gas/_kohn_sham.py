"""Closed forms for the non-interacting polarised and cofe gases."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from psi4_elda.gas._arguments import Values, checked, result
from psi4_elda.gas._variables import spin_scaling

# k_F r_s, t_s r_s² and -ε_x r_s of the unpolarised gas.
FERMI_CONSTANT = (9 * np.pi / 4) ** (1 / 3)
KINETIC_CONSTANT = 3 / 10 * FERMI_CONSTANT**2
EXCHANGE_CONSTANT = 3 / (4 * np.pi) * FERMI_CONSTANT


def polarised_fermi_wave_numbers(rs: ArrayLike, zeta: ArrayLike) -> tuple[Values, Values]:
    """k_F (1 ± ζ)^(1/3), for spin up and spin down."""
    rs, zeta = checked(rs=rs, zeta=zeta)
    unpolarised = FERMI_CONSTANT / rs
    return result(unpolarised * np.cbrt(1 + zeta)), result(unpolarised * np.cbrt(1 - zeta))


def cofe_fermi_wave_number(rs: ArrayLike, fbar: ArrayLike) -> Values:
    """k_F (2/f̄)^(1/3)."""
    rs, fbar = checked(rs=rs, fbar=fbar)
    return result(FERMI_CONSTANT / rs * np.cbrt(2 / fbar))


def polarised_occupation(wave_number: ArrayLike, rs: ArrayLike, zeta: ArrayLike) -> Values:
    """Electrons in a plane wave: one for each spin whose Fermi sphere holds it."""
    wave_number, rs, zeta = checked(wave_number=wave_number, rs=rs, zeta=zeta)
    up, down = polarised_fermi_wave_numbers(rs, zeta)
    # An empty spin has no sphere, not a sphere that holds q = 0.
    spin_up, spin_down = (wave_number <= up) & (zeta > -1), (wave_number <= down) & (zeta < 1)
    return result(np.add(spin_up, spin_down, dtype=float))


def cofe_occupation(wave_number: ArrayLike, rs: ArrayLike, fbar: ArrayLike) -> Values:
    """Electrons in a plane wave: f̄ up to the Fermi wave number, and none beyond."""
    wave_number, rs, fbar = checked(wave_number=wave_number, rs=rs, fbar=fbar)
    return result(fbar * (wave_number <= cofe_fermi_wave_number(rs, fbar)))


def polarised_kinetic(rs: ArrayLike, zeta: ArrayLike) -> Values:
    """Kinetic energy per particle, C_t [(1+ζ)^(5/3) + (1-ζ)^(5/3)] / (2 r_s²)."""
    rs, zeta = checked(rs=rs, zeta=zeta)
    return result(KINETIC_CONSTANT / rs**2 * spin_scaling(zeta, 5))


def cofe_kinetic(rs: ArrayLike, fbar: ArrayLike) -> Values:
    """Kinetic energy per particle, C_t (2/f̄)^(2/3) / r_s²."""
    rs, fbar = checked(rs=rs, fbar=fbar)
    return result(KINETIC_CONSTANT / rs**2 * np.cbrt(2 / fbar) ** 2)


def polarised_exchange(rs: ArrayLike, zeta: ArrayLike) -> Values:
    """Exchange energy per particle, -C_x [(1+ζ)^(4/3) + (1-ζ)^(4/3)] / (2 r_s)."""
    rs, zeta = checked(rs=rs, zeta=zeta)
    return result(-EXCHANGE_CONSTANT / rs * spin_scaling(zeta, 4))


def cofe_exchange(rs: ArrayLike, fbar: ArrayLike) -> Values:
    """Exchange energy per particle, -C_x (2/f̄)^(1/3) / r_s."""
    rs, fbar = checked(rs=rs, fbar=fbar)
    return result(-EXCHANGE_CONSTANT / rs * np.cbrt(2 / fbar))


def cofe_hartree(rs: ArrayLike, fbar: ArrayLike) -> Values:
    """Hartree energy per particle that the background leaves over, |ε_x| (2-f̄)(f̄-1) / f̄."""
    rs, fbar = checked(rs=rs, fbar=fbar)
    return result(-cofe_exchange(rs, fbar) * (2 - fbar) * (fbar - 1) / fbar)

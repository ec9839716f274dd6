"""The unpolarised, polarised and cofe electron gases of Gould and Pittalis, arXiv:2306.04023.

A polarised gas is labelled by (rs, zeta), and a constant-occupation-factor ensemble (cofe) gas by
(rs, fbar). The unpolarised gas is either one, at zeta = 0 or fbar = 2. Values are in atomic units
and energies are per particle. Arguments broadcast, scalars give floats, and a value out of range
raises `psi4_elda.errors.InputError`.
"""

from psi4_elda.gas._correlation import cofe_correlation, pw92_correlation, rpw92_correlation
from psi4_elda.gas._fit import fit_parameters
from psi4_elda.gas._kohn_sham import (
    cofe_exchange,
    cofe_fermi_wave_number,
    cofe_hartree,
    cofe_kinetic,
    cofe_occupation,
    polarised_exchange,
    polarised_fermi_wave_numbers,
    polarised_kinetic,
    polarised_occupation,
)
from psi4_elda.gas._limits import (
    cofe_high_density_correlation,
    cofe_low_density_correlation,
    polarised_high_density_correlation,
    polarised_low_density_correlation,
)
from psi4_elda.gas._pair_densities import (
    cofe_exchange_pair_density,
    cofe_hartree_pair_density,
    polarised_exchange_pair_density,
)
from psi4_elda.gas._profiles import ProfileEnergies, profile_energies
from psi4_elda.gas._qmc import MonteCarloData, monte_carlo_data
from psi4_elda.gas._response import cofe_response, lindhard, polarised_response
from psi4_elda.gas._rpa import (
    cofe_rpa_correlation,
    cofe_rpa_enhancement,
    polarised_rpa_correlation,
    polarised_rpa_enhancement,
)
from psi4_elda.gas._variables import (
    effective_occupation,
    electron_density,
    occupation_from_polarisation,
    polarisation_from_occupation,
    wigner_seitz_radius,
)

__all__ = [
    "MonteCarloData",
    "ProfileEnergies",
    "cofe_correlation",
    "cofe_exchange",
    "cofe_exchange_pair_density",
    "cofe_fermi_wave_number",
    "cofe_hartree",
    "cofe_hartree_pair_density",
    "cofe_high_density_correlation",
    "cofe_kinetic",
    "cofe_low_density_correlation",
    "cofe_occupation",
    "cofe_response",
    "cofe_rpa_correlation",
    "cofe_rpa_enhancement",
    "effective_occupation",
    "electron_density",
    "fit_parameters",
    "lindhard",
    "monte_carlo_data",
    "occupation_from_polarisation",
    "polarisation_from_occupation",
    "polarised_exchange",
    "polarised_exchange_pair_density",
    "polarised_fermi_wave_numbers",
    "polarised_high_density_correlation",
    "polarised_kinetic",
    "polarised_low_density_correlation",
    "polarised_occupation",
    "polarised_response",
    "polarised_rpa_correlation",
    "polarised_rpa_enhancement",
    "profile_energies",
    "pw92_correlation",
    "rpw92_correlation",
    "wigner_seitz_radius",
]

"""The unpolarised, polarised and cofe electron gases of Gould and Pittalis, arXiv:2306.04023."""

from psi4_elda.gas._correlation import cofe_correlation, pw92_correlation, rpw92_correlation
from psi4_elda.gas._kohn_sham import cofe_exchange, polarised_exchange
from psi4_elda.gas._variables import effective_occupation, wigner_seitz_radius

__all__ = [
    "cofe_correlation",
    "cofe_exchange",
    "effective_occupation",
    "polarised_exchange",
    "pw92_correlation",
    "rpw92_correlation",
    "wigner_seitz_radius",
]

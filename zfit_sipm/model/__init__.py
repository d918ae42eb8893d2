"""The charge model in TensorFlow. Everything is float64, differentiable and can be traced.

The convention throughout is cf(ω) = E[exp(+iωq)].
"""

from ..parameters import Options
from .counts import generalized_poisson_pmf, negative_binomial_pmf
from .factors import afterpulse_cf, afterpulse_charge_cf, crosstalk_cf, dark_cf, pedestal_cf, response_cf
from .moments import charge_mean, charge_variance
from .special import hyp1f1, tree_pgf
from .spectrum import Spectrum

__all__ = [
    "Options",
    "Spectrum",
    "afterpulse_cf",
    "afterpulse_charge_cf",
    "charge_mean",
    "charge_variance",
    "crosstalk_cf",
    "dark_cf",
    "generalized_poisson_pmf",
    "hyp1f1",
    "negative_binomial_pmf",
    "pedestal_cf",
    "response_cf",
    "tree_pgf",
]

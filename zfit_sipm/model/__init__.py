"""The charge model. The functions here return float64 tensors, are differentiable and can be traced.

The convention throughout is cf(ω) = E[exp(+iωq)]. TensorFlow is loaded by the first call.
"""

from ..parameters import Options
from .moments import charge_mean, charge_variance
from .public import (
    afterpulse_cf,
    afterpulse_charge_cf,
    crosstalk_cf,
    dark_cf,
    generalized_poisson_pmf,
    hyp1f1,
    negative_binomial_pmf,
    pedestal_cf,
    response_cf,
    tree_pgf,
)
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

"""The formulas as users call them: they return tensors, also for plain numbers."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from . import counts, factors, special
from .arrays import on_numpy, tensorflow_library


def _on_tensors(formula: Callable[..., Any]) -> Callable[..., Any]:
    """One tensor among its arguments takes a formula to TensorFlow, so the first is made one."""
    first = next(iter(inspect.signature(formula).parameters))

    def tensor(value: Any) -> Any:
        if not isinstance(value, on_numpy.PLAIN):
            return value
        xp = tensorflow_library()
        return xp.cplx(value) if np.iscomplexobj(np.asarray(value)) else xp.real(value)

    @wraps(formula)
    def public(*args: Any, **kwargs: Any) -> Any:
        if first in kwargs:
            kwargs[first] = tensor(kwargs[first])
        return formula(*map(tensor, args[:1]), *args[1:], **kwargs)

    public.__module__ = __name__  # so that pickle finds it
    return public


afterpulse_cf = _on_tensors(factors.afterpulse_cf)
afterpulse_charge_cf = _on_tensors(factors.afterpulse_charge_cf)
crosstalk_cf = _on_tensors(factors.crosstalk_cf)
dark_cf = _on_tensors(factors.dark_cf)
generalized_poisson_pmf = _on_tensors(counts.generalized_poisson_pmf)
hyp1f1 = _on_tensors(special.hyp1f1)
negative_binomial_pmf = _on_tensors(counts.negative_binomial_pmf)
pedestal_cf = _on_tensors(factors.pedestal_cf)
response_cf = _on_tensors(factors.response_cf)
tree_pgf = _on_tensors(special.tree_pgf)

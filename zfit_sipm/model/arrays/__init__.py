"""The two array libraries that the formulas run on.

A formula asks its own arguments which one to use, so nothing is switched globally. Both modules offer the same
functions under NumPy's names, in float64 and complex128.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import on_numpy

#: A NumPy array or a TensorFlow tensor.
Array = Any
Params = Mapping[str, Array]


def tensorflow_library() -> Any:
    """Imported on first use, since TensorFlow takes seconds to load."""
    from . import on_tensorflow

    return on_tensorflow


def library(*values: Any) -> Any:
    """NumPy for plain numbers and arrays, and TensorFlow if anything else is among them."""
    for value in values:
        if not isinstance(value, on_numpy.PLAIN):
            return tensorflow_library()
    return on_numpy


def polar(log_modulus: Array, phase: Array) -> Array:
    """exp(log_modulus + i·phase)."""
    xp = library(log_modulus, phase)
    return xp.exp(xp.complex(xp.real(log_modulus), xp.real(phase)))


def powers(x: Array, count: int) -> Array:
    """1, x, x², … along a new first axis. Unlike a cumulative product, it has the right gradient at 0."""
    xp = library(x)
    table = xp.stack([xp.ones_like(x), x])
    while table.shape[0] < count:
        x = x * x
        table = xp.concat([table, table[: count - table.shape[0]] * x], axis=0)
    return table


def power(x: Array, exponent: int) -> Array:
    """By squaring, since a complex power gives NaN for 0⁰ and its gradient."""
    if exponent < 2:
        return x if exponent else library(x).ones_like(x)
    root = power(x * x, exponent // 2)
    return root * x if exponent % 2 else root


def quietly() -> np.errstate:
    """The formulas use NaN and infinity on purpose, and let modes underflow. This holds for one thread only."""
    return np.errstate(all="ignore")

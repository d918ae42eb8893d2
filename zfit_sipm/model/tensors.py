"""Conversions to the two types that the model computes in, float64 and complex128."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tensorflow as tf

Tensor = Any
Params = Mapping[str, Tensor]

ZERO = np.float64(0.0)


def real(value: Any) -> Tensor:
    """A float64 tensor. Python numbers must not pass through TensorFlow's default, float32."""
    if isinstance(value, int | float | list | tuple | np.ndarray | np.generic):
        return tf.constant(np.asarray(value, dtype=np.float64))
    return tf.cast(tf.convert_to_tensor(value), tf.float64)


def cplx(value: Any) -> Tensor:
    """A complex128 tensor."""
    if isinstance(value, int | float | complex | list | tuple | np.ndarray | np.generic):
        return tf.constant(np.asarray(value, dtype=np.complex128))
    value = tf.convert_to_tensor(value)
    return value if value.dtype == tf.complex128 else tf.complex(real(value), ZERO)


def polar(log_modulus: Tensor, phase: Tensor) -> Tensor:
    """exp(log_modulus + i·phase)."""
    return tf.exp(tf.complex(real(log_modulus), real(phase)))


def count_up(stop: Tensor, start: int = 0) -> Tensor:
    """start, start + 1, …, stop - 1 as float64."""
    return real(tf.range(start, tf.cast(stop, tf.int32)))


def powers(x: Tensor, count: int) -> Tensor:
    """1, x, x², … along a new first axis. Unlike tf.math.cumprod, it has the right gradient at 0."""
    table = tf.stack([tf.ones_like(x), x])
    while table.shape[0] < count:
        x = x * x
        table = tf.concat([table, table[: count - table.shape[0]] * x], axis=0)
    return table


def static_length(x: Tensor) -> int:
    """The number of elements, or 0 where tracing does not know it."""
    return x.shape.num_elements() or 0

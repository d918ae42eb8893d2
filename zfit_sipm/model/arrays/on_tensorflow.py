"""The formulas' array functions on TensorFlow: differentiable, and traceable with open shapes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from . import on_numpy

Tensor = Any

abs, sign, floor, ceil, sqrt = tf.abs, tf.sign, tf.floor, tf.math.ceil, tf.sqrt
exp, expm1, log, log1p, lgamma = tf.exp, tf.math.expm1, tf.math.log, tf.math.log1p, tf.math.lgamma
cos, sin, arctan = tf.cos, tf.sin, tf.atan
maximum, minimum, where, isfinite, equal = tf.maximum, tf.minimum, tf.where, tf.math.is_finite, tf.equal
sum, min, max, cumsum, cumprod = tf.reduce_sum, tf.reduce_min, tf.reduce_max, tf.cumsum, tf.math.cumprod
real_part, imag_part, conj = tf.math.real, tf.math.imag, tf.math.conj
concat, reshape, transpose, shape, size = tf.concat, tf.reshape, tf.transpose, tf.shape, tf.size
stack, ones_like, zeros_like = tf.stack, tf.ones_like, tf.zeros_like
rfft, irfft = tf.signal.rfft, tf.signal.irfft
clip, take, argsort = tf.clip_by_value, tf.gather, tf.argsort
stop_gradient, cond = tf.stop_gradient, tf.cond


def real(value: Any) -> Tensor:
    """A float64 tensor. Python numbers must not pass through TensorFlow's default, float32."""
    if isinstance(value, on_numpy.PLAIN):
        return tf.constant(np.asarray(value, dtype=np.float64))
    return tf.cast(tf.convert_to_tensor(value), tf.float64)


def cplx(value: Any) -> Tensor:
    """A complex128 tensor."""
    if isinstance(value, on_numpy.PLAIN):
        return tf.constant(np.asarray(value, dtype=np.complex128))
    value = tf.convert_to_tensor(value)
    return value if value.dtype == tf.complex128 else complex(value, 0.0)


def complex(real_part: Any, imag_part: Any) -> Tensor:
    return tf.complex(real(real_part), real(imag_part))


def integer(value: Any) -> Tensor:
    return tf.cast(value, tf.int32)


def count_up(stop: Any, start: int = 0) -> Tensor:
    """start, start + 1, …, stop - 1 as float64."""
    return real(tf.range(start, integer(stop)))


def static_size(value: Tensor) -> int:
    """The number of elements, or 0 where tracing does not know it."""
    return value.shape.num_elements() or 0


def flatnonzero(mask: Tensor) -> Tensor:
    return integer(tf.where(mask)[:, 0])


def weighted_rows(table: Tensor, rows: Tensor, weights: Tensor) -> Tensor:
    """Σ over j of weights[i, j]·table[rows[i, j]], in a row for each i."""
    return (weights[:, None, :] @ tf.gather(table, rows))[:, 0]


def pad(table: Tensor, before: int, after: Any = 0, fill: float = 0.0) -> Tensor:
    """Along the last axis."""
    widths = [[0, 0]] * (table.shape.rank - 1) + [[before, after if isinstance(after, int) else integer(after)]]
    return tf.pad(table, widths, constant_values=fill or 0)


def running_product(factors: Tensor) -> Tensor:
    """Along the second axis, by doubling: where a factor is 0, the gradient of cumprod is wrong."""
    shift = 1
    while shift < factors.shape[1]:
        factors = factors * pad(factors[:, :-shift], shift, fill=1)
        shift *= 2
    return factors


def add_at(rows: Tensor, values: Tensor, length: Any) -> Tensor:
    """A table of this length, with the values summed into their rows."""
    return tf.math.unsorted_segment_sum(values, rows, integer(length))


def ndtr(value: Tensor) -> Tensor:
    """The standard Gaussian's CDF."""
    return 0.5 * tf.math.erfc(-value / np.sqrt(2))


def fold(step: Callable[[Tensor, Tensor], Tensor], items: Tensor, first: Tensor) -> Tensor:
    """``step(total, item)`` over the first axis, from the last item back."""

    def body(index: Tensor, total: Tensor) -> tuple[Tensor, Tensor]:
        return index - 1, tf.ensure_shape(step(total, items[index]), first.shape)

    return tf.while_loop(lambda index, _: index >= 0, body, (tf.shape(items)[0] - 1, first))[1]


def checked(value: Tensor, holds: Tensor, message: str) -> Tensor:
    """The scalar itself, once the condition is known to hold."""
    if tf.executing_eagerly():
        on_numpy.checked(float(value), bool(holds), message)
        return value
    with tf.control_dependencies([tf.debugging.Assert(holds, [message, "It is", value])]):
        return tf.identity(value)

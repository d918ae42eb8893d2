"""The formulas' array functions on NumPy: quick to load and to call, without derivatives."""

import builtins
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse, special

from ...errors import ParameterError

PLAIN = (float, np.ndarray, np.generic, int, builtins.complex, list, tuple, type(None))
_MANY_ROWS = 300  # from which a sparse matrix repays its making

abs, sign, floor, ceil, sqrt = np.abs, np.sign, np.floor, np.ceil, np.sqrt
exp, expm1, log, log1p, lgamma = np.exp, np.expm1, np.log, np.log1p, special.gammaln
cos, sin, arctan, ndtr = np.cos, np.sin, np.arctan, special.ndtr
maximum, minimum, where, isfinite, equal = np.maximum, np.minimum, np.where, np.isfinite, np.equal
sum, min, max, cumsum, cumprod = np.sum, np.min, np.max, np.cumsum, np.cumprod
real_part, imag_part, conj = np.real, np.imag, np.conj
concat, reshape, transpose, shape, size = np.concatenate, np.reshape, np.transpose, np.shape, np.size
ones_like, zeros_like, flatnonzero, argsort = np.ones_like, np.zeros_like, np.flatnonzero, np.argsort
rfft, irfft = np.fft.rfft, np.fft.irfft
static_size = np.size


def real(value: Any) -> Any:
    return np.float64(value)


def cplx(value: Any) -> Any:
    return np.complex128(value)


def complex(real_part: Any, imag_part: Any) -> Any:
    joined = np.empty(np.broadcast(real_part, imag_part).shape, np.complex128)
    joined.real, joined.imag = real_part, imag_part
    return joined


def stack(arrays: Any, axis: int = 0) -> np.ndarray:
    """Along the first axis, or for flat arrays the second. ``np.stack`` takes several times as long."""
    return np.array(arrays).T if axis else np.array(arrays)


def running_product(factors: np.ndarray) -> np.ndarray:
    return np.cumprod(factors, axis=1)


def integer(value: Any) -> Any:
    return np.int32(value)


def count_up(stop: Any, start: int = 0) -> np.ndarray:
    return np.arange(start, int(stop), dtype=float)


def clip(value: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(value, low), high)


def take(table: np.ndarray, rows: Any, axis: int = 0) -> np.ndarray:
    return table.take(rows, axis=axis)


def weighted_rows(table: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    if len(rows) < _MANY_ROWS:
        return np.asarray((weights[:, None] @ table[rows])[:, 0])
    starts = np.arange(0, rows.size + 1, rows.shape[1], dtype=np.int32)
    return np.asarray(sparse.csr_array((weights.ravel(), rows.ravel(), starts), (len(rows), len(table))) @ table)


def pad(table: np.ndarray, before: int, after: Any = 0, fill: float = 0.0) -> np.ndarray:
    padded = np.full((*table.shape[:-1], before + table.shape[-1] + int(after)), fill, table.dtype)
    padded[..., before : before + table.shape[-1]] = table
    return padded


def add_at(rows: np.ndarray, values: np.ndarray, length: Any) -> np.ndarray:
    return np.bincount(rows.ravel(), values.ravel(), int(length))


def fold(step: Callable[[Any, Any], Any], items: np.ndarray, first: Any) -> Any:
    return reduce(step, items[::-1], first)


def stop_gradient(value: Any) -> Any:
    return value


def cond(holds: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
    return then() if holds else otherwise()


def checked(value: Any, holds: Any, message: str) -> Any:
    if not holds:
        raise ParameterError(f"{message} It is {value:g}.")
    return value

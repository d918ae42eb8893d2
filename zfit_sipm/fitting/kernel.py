"""The traced TensorFlow functions behind the fast fit: one for each set of parameters, whatever the sizes."""

from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
import tensorflow as tf

from ..model.grid import Grid, choose_grid
from ..model.jacobian import bins_with_jacobian, moved_dark_table
from ..model.transform import make_tables
from ..parameters import Options

_VECTOR = tf.TensorSpec([None], tf.float64)
#: Beyond this many modes a step of the fit is refused rather than tried.
MAX_FIT_MODES = 2**16

Size = tuple[float, float, float]


def _trace(function: Any, *signature: Any) -> Any:
    return tf.function(function, autograph=False).get_concrete_function(*signature)


def _run(function: Any, *arguments: Any) -> Any:
    # Skips the binding of Python arguments, which costs more than a small kernel.
    return function._call_flat([*arguments], function.captured_inputs)


@cache
def _table_maker(needs: tuple[str, ...], options: Options) -> Any:
    def tables(numbers: Any) -> Any:
        start, period, modes, tau = tf.unstack(numbers, 4)
        grid, params = Grid(start, period, modes), dict.fromkeys(needs, tau)
        made = make_tables(grid, params, options)
        if "decay_time" in needs:
            made["dark_moved"] = moved_dark_table(grid, params, options)
        return made

    return _trace(tables, _VECTOR)


@lru_cache(maxsize=48)
def _tables(maker: Any, period: float, modes: float, tau: float) -> list[Any]:
    return tf.nest.flatten(_run(maker, tf.constant(np.array([0.0, period, modes, tau]))))


class Kernel:
    """Bin probabilities and their Jacobian, for parameter vectors in the order of ``names``."""

    def __init__(self, names: tuple[str, ...], options: Options) -> None:
        self.names = names
        needs = tuple(name for name in ("afterpulse", "mean_dark", "decay_time") if name in names)
        self._maker = _table_maker(needs, replace(options, self_triggered=False))
        layout = self._maker.structured_outputs

        def size(vector: Any) -> Any:
            return tf.stack(choose_grid(dict(zip(names, tf.unstack(vector, len(names)), strict=True)), options))

        def evaluate(numbers: Any, edges: Any, *flat: Any) -> Any:
            start, period, modes, *values = tf.unstack(numbers, 3 + len(names))
            tables = tf.nest.pack_sequence_as(layout, flat)
            params = dict(zip(names, values, strict=True))
            return bins_with_jacobian(edges, Grid(start, period, modes), tables, params, options)

        specs = [tf.TensorSpec(table.shape, table.dtype) for table in tf.nest.flatten(layout)]
        self._size = _trace(size, _VECTOR)
        self._evaluate = _trace(evaluate, _VECTOR, _VECTOR, *specs)

    def grid_for(self, vector: np.ndarray) -> Size:
        start, period, modes = _run(self._size, tf.constant(vector)).numpy()
        return float(start), float(period), float(modes)

    def __call__(self, vector: np.ndarray, edges: np.ndarray, grid: Size) -> np.ndarray:
        tau = vector[self.names.index("decay_time")] if "decay_time" in self.names else 0.0
        tables = _tables(self._maker, grid[1], grid[2], float(tau))
        return _run(self._evaluate, tf.constant(np.concatenate([grid, vector])), tf.constant(edges), *tables).numpy()


@cache
def _kernel(names: tuple[str, ...], options: Options) -> Kernel:
    return Kernel(names, options)


def kernel_for(names: tuple[str, ...], options: Options) -> Kernel:
    """The kernel for positive polarity. Options that these parameters do not feel share one trace."""
    felt = {"gate": options.gate, "dark_clusters": options.dark_clusters} if "mean_dark" in names else {}
    return _kernel(names, Options(response=options.response, self_triggered=options.self_triggered, **felt))  # type: ignore[arg-type]

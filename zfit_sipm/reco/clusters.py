"""c_n(Q), the density of the charge of exactly n photoelectrons with the noise and the dark pulses."""

from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ..model import inversion
from ..model.arrays.on_tensorflow import real
from ..model.grid import NEGLIGIBLE, Grid, choose_grid
from ..model.interpolation import interpolate, stencil
from ..model.moments import cluster_moments
from ..model.transform import background_cf, make_factors, make_tables, on_grid
from ..parameters import CHARGES, Options
from .channels import Channel

#: The most photoelectrons that each size of grid holds. Only the smallest is kept for every channel.
TIERS = np.array([16, 48, 160, 512])
_CHANNELS_PER_BLOCK = 256
_MODES_PER_PASS = 2**15  # of all hits together; three such arrays stay in the cache
_NOISE = 3e-14  # of a c_n's own peak
_FLOOR = 1e-18
_PHASE_STEP = 32
_MANY_CHARGES = 64


class Modes(NamedTuple):
    """A row for each channel. ``peaks`` bounds each c_n from above."""

    grid: Grid
    background: np.ndarray
    cluster: np.ndarray
    peaks: np.ndarray


@cache
def _mode_maker(names: tuple[str, ...], options: Options) -> Any:
    def make(table: Any, most: Any) -> Any:
        params = dict(zip(names, tf.unstack(table[:, :, None], len(names)), strict=True))
        # In units of the gain, the widest and the narrowest channel size one grid for all.
        widest, narrowest = (
            {name: pick(tf.abs(value)) for name, value in params.items()} for pick in (tf.reduce_max, tf.reduce_min)
        )
        widest |= {name: narrowest[name] for name in names if name == "afterpulse_shape"}
        wide = choose_grid(widest, options, most)
        sharp = choose_grid(
            widest | {name: narrowest[name] for name in ("pedestal_sigma", "tail_sigma") if name in names},
            options,
            most,
        )
        modes = _PHASE_STEP * tf.math.ceil(sharp.modes * wide.period / sharp.period / _PHASE_STEP)
        grid = Grid(wide.start, wide.period, modes)
        tables = make_tables(grid, widest, options)
        parts = make_factors(tables, params, options)
        return (grid, background_cf(tables, parts, params, options), on_grid(parts.cluster, tables))

    signature = [tf.TensorSpec([len(names), None], tf.float64), tf.TensorSpec([], tf.float64)]
    return tf.function(make, input_signature=signature, autograph=False)


def _by_powers(modes: Modes, rows: np.ndarray, x: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Each charge's own Fourier sums. The charges come in falling order of the terms that they need."""
    count, period = modes.cluster.shape[1], float(modes.grid.period)
    turn = (-2j * np.pi / period) * x[:, None]
    coarse = np.exp(turn * np.arange(0, count, _PHASE_STEP))[:, :, None]
    fine = np.exp(turn * np.arange(1, _PHASE_STEP + 1))[:, None, :]
    sums = np.zeros((len(x), most[0] + 1))
    for start in range(0, len(x), size := max(_MODES_PER_PASS // count, 1)):
        part = slice(start, start + size)
        term, cluster = modes.background[rows[part]], modes.cluster[rows[part]]
        folded = term.reshape(len(term), -1, _PHASE_STEP)
        folded *= coarse[part]
        folded *= fine[part]
        # Re Σ a·b̄ is a real dot product, so each multiplication of the terms serves two powers.
        weights = np.empty((len(term), 2, count), complex)
        weights[:, 0] = 1
        np.conjugate(cluster, out=weights[:, 1])
        cluster *= cluster
        pairs = []
        for n in range(0, most[start] + 1, 2):
            if n:
                term *= cluster
            pairs.append(np.vecdot(weights.view(float), term.view(float)[:, None]))
        sums[part, : most[start] + 1] = np.concatenate(pairs, axis=1)[:, : most[start] + 1]
    return (1 + 2 * sums) / period


def _by_tables(modes: Modes, x: np.ndarray, most: int) -> np.ndarray:
    """One FFT for each n serves all the charges of one channel."""
    grid, fineness = modes.grid, 2 * inversion.POINTS_PER_MODE
    where = stencil(inversion.table_position(real(x), grid, fineness)[1], fineness * grid.modes)
    term, columns = modes.background[0], []
    for _ in range(most + 1):
        table = inversion.fourier_table(tf.constant(term), grid, fineness) + 1 / grid.period
        columns.append(interpolate(table[:, None], where)[:, 0].numpy())
        term = term * modes.cluster[0]
    return np.column_stack(columns)


class _Block:
    """Channels with the same effects and options."""

    def __init__(self, channels: list[Channel]) -> None:
        self.options, self.names = channels[0].options, tuple(channels[0].values)
        self.values = {name: np.array([one.values[name] for one in channels]) for name in self.names}
        self._table = np.array(
            [self.values[name] / (self.values["gain"] if name in CHARGES else 1) for name in self.names]
        )
        self._kept = {0: self._make_modes(0, np.arange(len(channels)))}

    def _make_modes(self, tier: int, rows: np.ndarray) -> Modes:
        grid, background, cluster = _mode_maker(self.names, self.options)(self._table[:, rows], real(TIERS[tier]))
        background, cluster = background.numpy(), cluster.numpy()
        size, damping, peaks = np.abs(background), np.abs(cluster), []
        for _ in range(TIERS[tier] + 1):
            peaks.append((1 + 2 * size.sum(axis=1)) / float(grid.period))
            size *= damping
        return Modes(grid, background, cluster, np.column_stack(peaks))

    def densities(self, tier: int, rows: np.ndarray, x: np.ndarray, most: np.ndarray) -> np.ndarray:
        """c_0 … c_most, with 0 where a Fourier sum gives only rounding noise."""
        if self._table.shape[1] == 1 and tier not in self._kept:
            self._kept[tier] = self._make_modes(tier, rows[:1])
        modes = self._kept.get(tier)
        if modes is None:
            needed, rows = np.unique(rows, return_inverse=True)
            modes = self._make_modes(tier, needed)
        many = len(modes.cluster) == 1 and len(x) > _MANY_CHARGES
        found = _by_tables(modes, x, most[0]) if many else _by_powers(modes, rows, x, most)
        inside = (x > float(modes.grid.start)) & (x < float(modes.grid.start + modes.grid.period))
        n = np.arange(found.shape[1])
        seen = (found > _NOISE * modes.peaks[rows, : len(n)]) & inside[:, None] & (n <= most[:, None])
        # As a function of n, c_n has one maximum: whatever lies beyond a gap is noise too.
        gaps = np.cumsum(~seen, axis=1)
        best = np.argmax(found * seen, axis=1)
        return np.asarray(found * (seen & (gaps == gaps[np.arange(len(x)), best][:, None])))


class ClusterDensities:
    """Holds all that does not depend on the light or the charge."""

    def __init__(self, channels: list[Channel | None]) -> None:
        alike = defaultdict(list)
        for index, channel in enumerate(channels):
            if channel:
                alike[channel.options, tuple(channel.values), channel.values.get("decay_time")].append((index, channel))
        self._blocks: list[_Block] = []
        self._block_of, self._row_of = np.full((2, len(channels)), -1)
        columns = ("gain", "pedestal", "pedestal_sigma", "gain_sigma", "nonlinearity", "nonlinearity_pivot")
        self._values = {
            name: np.array([one.values.get(name, 0.0) if one else 1.0 for one in channels]) for name in columns
        }
        self._polarity = np.array([one.options.polarity if one else 1 for one in channels], dtype=float)
        self._cluster_mean, self._noise = np.ones((2, len(channels)))
        for group in alike.values():
            # Neighbours in sharpness need about the same number of modes.
            group.sort(key=lambda pair: pair[1].values["gain"] / pair[1].values["pedestal_sigma"])
            for start in range(0, len(group), _CHANNELS_PER_BLOCK):
                indices, members = map(list, zip(*group[start : start + _CHANNELS_PER_BLOCK], strict=True))
                self._block_of[indices], self._row_of[indices] = len(self._blocks), np.arange(len(indices))
                self._blocks.append(block := _Block(members))  # type: ignore[arg-type]
                values = block.values
                self._cluster_mean[indices] = cluster_moments(values)[0] / values["gain"]
                tail = values.get("tail_sigma", 0.0) + np.abs(values.get("tail_offset", 0.0)) / 4
                self._noise[indices] = np.maximum(values["pedestal_sigma"], tail) / values["gain"]

    def _most_terms(self, channel: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Beyond this n even the least charge of n avalanches, n - √(2·29·(σ₀² + nσ₁²)), exceeds x."""
        spread = NEGLIGIBLE * (self._values["gain_sigma"] / self._values["gain"])[channel] ** 2
        x = np.clip(x, 0, TIERS[-1])
        bound = x + spread + np.sqrt(spread * (spread + 2 * x) + 2 * NEGLIGIBLE * self._noise[channel] ** 2)
        return np.clip(bound, 1, TIERS[-1]).astype(int)

    def _groups(self, channel: np.ndarray, most: np.ndarray) -> Iterator[tuple[_Block, int, np.ndarray]]:
        key = self._block_of[channel] * len(TIERS) + np.searchsorted(TIERS, most)
        order = np.lexsort((-most, key))
        for hits in np.split(order, np.flatnonzero(np.diff(key[order])) + 1) if len(order) else ():
            block, tier = divmod(int(key[hits[0]]), len(TIERS))
            yield self._blocks[block], tier, hits

    def __call__(self, channel: np.ndarray, charge: np.ndarray, least: int) -> tuple[np.ndarray, ...]:
        """Hit, n and ln c_n of each term from n = ``least`` on that matters. Every hit has at least one."""
        params = {name: real(values[channel]) for name, values in self._values.items()}
        x, slope = (part.numpy() for part in inversion.reduced_charge(real(charge), params, self._polarity[channel]))
        most = self._most_terms(channel, x)

        def terms(group: tuple[_Block, int, np.ndarray]) -> np.ndarray:
            block, tier, hits = group
            found = block.densities(tier, self._row_of[channel[hits]], x[hits], most[hits])[:, least:]
            # A charge that no n explains gets the nearest n, so that its gradient still points there.
            lost = hits[~found.any(axis=1)]
            nearest = np.maximum(np.rint(x[lost] / self._cluster_mean[channel[lost]]), least)
            row, n = np.nonzero(found)
            return np.concatenate(
                [[hits[row], n + least, found[row, n]], [lost, nearest, np.full(len(lost), _FLOOR)]], axis=1
            )

        with ThreadPoolExecutor(max(min(len(self._blocks), 4), 1)) as pool:
            hit, n, density = np.concatenate([np.zeros((3, 0)), *pool.map(terms, self._groups(channel, most))], axis=1)
        hit = hit.astype(np.int32)
        return hit, n, np.log(density * slope[hit])

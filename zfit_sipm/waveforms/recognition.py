"""Telling the samples of a trace from an array of channels, by how neighbours vary together from event to event."""

import numpy as np

LEAST_SAMPLES, LEAST_TRACES = 12, 10
_MOST_STAMPS = 8  # columns at either end
_FOREIGN = 20.0  # times the range of the samples
_TOGETHER = 0.4  # correlation; electronic cross-talk between channels stays well below
_MOST_CHANNELS = 64  # of one chip. Among so few, a light spot can tie neighbours together too.
_WIDEST_SPOT = 3  # channels
_LEAST_IN_A_ROW, _LAGS = 64, (1, 8, 24, 96)
_SMOOTHER = 1.7  # in the mean square of the differences; chance gives 1.4 once in a thousand rows of 64
_RISING = 0.9  # of the steps; a stamp may wrap round


def _junk(traces: np.ndarray) -> int:
    """How many first samples lie far from the level, and then drop to it in one step, which no pulse's tail does."""
    if min(traces.shape) < LEAST_TRACES:
        return 0
    off = np.median(np.abs(traces - np.median(traces, axis=1, keepdims=True)), axis=0)
    count = int(np.argmin(off > _FOREIGN * np.median(off)))
    return count if 0 < count <= min(_MOST_STAMPS, len(off) // 4) and off[count] < off[count - 1] / _FOREIGN * 2 else 0


def sample_range(traces: np.ndarray) -> slice:
    """Without the time stamps, counters and junk that precede or follow the samples."""
    size = traces.shape[1]
    low, high = np.quantile(traces[:200, size // 4 : size - size // 4].astype(float), [0, 1])

    def is_stamp(column: int) -> bool:
        values = traces[:, column].astype(float)
        is_rising = len(values) > LEAST_TRACES and np.mean(np.diff(values) > 0) > _RISING
        return bool(is_rising or abs(np.median(values) - (low + high) / 2) > _FOREIGN * (high - low) > 0)

    outer = range(min(_MOST_STAMPS, size // 4))
    first = max((column + 1 for column in outer if is_stamp(column)), default=0)
    stop = min((size - 1 - column for column in outer if is_stamp(-1 - column)), default=size)
    inner = traces[:200, first:stop].astype(float)
    return slice(first + _junk(inner), stop - _junk(inner[:, ::-1]))


def fluctuations(traces: np.ndarray) -> np.ndarray:
    """Less all that repeats in every event, as pick-up and spikes do, and less each event's own level."""
    left = (traces - traces.mean(axis=0, dtype=float)).astype(np.float32)
    return np.asarray(left - np.median(left[:, :: traces.shape[1] // 256 + 1], axis=1, keepdims=True))


def are_traces(rows: np.ndarray) -> bool:
    """Neighbours are tied, within a pulse or all along, and samples far apart are not."""
    rows = rows[np.isfinite(rows).all(axis=1)]
    if rows.shape[1] < LEAST_SAMPLES or len(rows) < LEAST_TRACES:
        return False
    left = fluctuations(rows[:, sample_range(rows)])
    spread = left.std(axis=0)
    left /= np.where(spread > 0, spread, 1)
    size = left.shape[1]
    ties = np.mean(left[:, 1:] * left[:, :-1], axis=0)
    needed = _TOGETHER + 3 * (1 - _TOGETHER) / np.sqrt(len(left))
    peak = int(np.argmax(ties * spread[1:] * spread[:-1]))
    # Channels that share their light are all tied alike, wherever they lie in the array.
    is_tied = left[:, peak] @ left / len(left) > _TOGETHER
    near = np.abs(np.arange(size) - peak) <= max(2 * is_tied.sum(), 2)
    is_local = np.count_nonzero(np.diff(is_tied & near)) <= size / 4 and is_tied[~near].sum() <= is_tied[near].sum() / 2
    is_pulse = ties[peak] > needed and is_local and (size > _MOST_CHANNELS or is_tied.sum() > _WIDEST_SPOT)
    if (
        is_pulse and size <= _MOST_CHANNELS
    ):  # a pulse rises and falls smoothly, and the gains and pedestals of channels do not
        mean = rows[:, sample_range(rows)].mean(axis=0)[is_tied]
        is_pulse = np.abs(np.diff(mean, 2)).mean() < np.ptp(mean) / 2
    return bool(is_pulse or (size > _MOST_CHANNELS and np.median(ties) > _TOGETHER))


def follow_their_neighbours(values: np.ndarray) -> bool:
    """Whether values in a row differ far less from the next than from later ones, as samples do and events do not.

    Events may drift, come in blocks or be sorted; none of that shows between near neighbours.
    """
    values = values[np.isfinite(values)].astype(float)
    steps = np.diff(values)
    if len(values) < _LEAST_IN_A_ROW or min((steps > 0).mean(), (steps < 0).mean()) < 1 - _RISING:
        return False
    values = np.clip(values, *np.partition(values, [2, -3])[[2, -3]])  # markers
    near, *far = (np.mean((values[lag:] - values[:-lag]) ** 2) for lag in _LAGS if 8 * lag <= len(values))
    return bool(max(far) > _SMOOTHER * near)

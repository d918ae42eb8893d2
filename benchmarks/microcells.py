"""Spectra from single microcells and sampled traces. Nothing here shares a formula with the package's model.

Times are in ns. Avalanches fire on a square grid of cells that must recharge, light their neighbours and fill traps.
Their pulses pass an amplifier and an ADC, and a gate or a peak seeker reads each trace.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from zfit_sipm import Gate

SAMPLE, FLASH = 2.0, 160.0
_BASELINE, _LEAD = (0.0, 80.0), 8.0  # the gate opens so long before the flash
_HISTORY = 400.0  # before the record, from which dark pulses still reach into it
_PROMPT = 0.2  # the flight of a cross-talk photon
_MEMORY = 0.9  # of the slow noise, from one sample to the next
_TEST_PULSES = 10_000
_SIDES = [(0, 1), (1, 0), (0, -1), (-1, 0)]
_CORNERS = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
PHOTON, DARK, CROSSTALK, AFTERPULSE = range(4)


@dataclass(frozen=True)
class Sensor:
    """``crosstalk`` and ``afterpulse`` are a full avalanche's chances to light one cell, and to fill a trap."""

    side: int
    neighbours: int
    crosstalk: float
    afterpulse: float
    traps: tuple[float, float]
    recharge: float
    scatter: float
    dark_rate: float  # per ns


@dataclass(frozen=True)
class Readout:
    """``amplitude`` is about one avalanche's height in ADC codes, and the noises are shares of it."""

    rise: float
    decay: float
    coupling: float | None
    amplitude: float
    white_noise: float
    slow_noise: float
    gate: float
    subtracts_baseline: bool
    takes_height: bool

    @property
    def samples(self):
        return round((FLASH - _LEAD + self.gate) / SAMPLE)


class Avalanches(NamedTuple):
    event: np.ndarray
    cell: np.ndarray
    time: np.ndarray
    cause: np.ndarray
    parent: np.ndarray
    size: np.ndarray

    def where(self, chosen):
        return Avalanches(*(column[chosen] for column in self))

    def joined(self, other):
        return Avalanches(*map(np.concatenate, zip(self, other, strict=True)))


def _candidates(event, cell, time, cause, parent):
    return Avalanches(event, cell, time, np.full(len(event), cause), parent, np.ones(len(event)))


def _fired(new, earlier, sensor, rng):
    """A cell that has fired is recharging: it fires again less readily, and gives less."""
    both = earlier.joined(new)
    order = np.lexsort((both.time, both.event * sensor.side**2 + both.cell))
    ordered, since = both.where(order), np.full(len(order), np.inf)
    is_again = (np.diff(ordered.event) == 0) & (np.diff(ordered.cell) == 0)
    since[order[1:][is_again]] = np.diff(ordered.time)[is_again]
    charged = -np.expm1(-since[len(earlier.event) :] / sensor.recharge)
    return new._replace(size=charged).where(rng.random(len(charged)) < charged)


def _offspring(parents, first_index, sensor, rng):
    steps = np.array([*_SIDES, *_CORNERS][: sensor.neighbours])
    lit, way = np.nonzero(rng.random((len(parents.size), len(steps))) < sensor.crosstalk * parents.size[:, None])
    place = np.column_stack(np.divmod(parents.cell[lit], sensor.side)) + steps[way]
    cell, time = place @ [sensor.side, 1], parents.time[lit] + _PROMPT
    crosstalk = _candidates(parents.event[lit], cell, time, CROSSTALK, first_index + lit)
    trapped = np.flatnonzero(rng.random(len(parents.size)) < sensor.afterpulse * parents.size)
    time = parents.time[trapped] + rng.exponential(rng.choice(sensor.traps, len(trapped)))
    afterpulses = _candidates(parents.event[trapped], parents.cell[trapped], time, AFTERPULSE, first_index + trapped)
    return crosstalk.where(((place >= 0) & (place < sensor.side)).all(axis=1)).joined(afterpulses)


def avalanches(sensor, light, events, end, rng):
    """All up to the time ``end``, one generation after another. Without light, one avalanche triggers each event."""

    def primaries(mean, times, cause):
        event = np.repeat(np.arange(events), 1 if mean is None else rng.poisson(mean, events))
        cell = rng.integers(sensor.side**2, size=len(event))
        return _candidates(event, cell, times(len(event)), cause, np.full(len(event), -1))

    new = primaries(light, lambda count: rng.normal(FLASH, 0.5, count), PHOTON)
    new = new.joined(primaries(sensor.dark_rate * (end + _HISTORY), lambda n: rng.uniform(-_HISTORY, end, n), DARK))
    fired = new.where(slice(0))
    while len(new.event):
        new = _fired(new.where(new.time < end), fired, sensor, rng)
        new, fired = _offspring(new, len(fired.event), sensor, rng), fired.joined(new)
    return fired


def _signal(event, time, size, events, readout):
    """Each exponential of the pulse is a recursive filter, which a pulse enters at its first sample."""
    first = np.maximum(np.ceil(time / SAMPLE), 0).astype(int)
    is_inside, total = first < readout.samples, 0.0
    # A coupling capacitor takes back the pulse's charge, with its own time constant.
    parts = [(1.0, readout.decay), (-1.0, readout.rise)]
    if readout.coupling:
        parts = [(weight * readout.coupling / (readout.coupling - tau), tau) for weight, tau in parts]
        parts.append((-sum(weight for weight, _ in parts), readout.coupling))
    for weight, tau in parts:
        entering = (weight * size * np.exp((time - first * SAMPLE) / tau))[is_inside]
        kicks = np.bincount((event * readout.samples + first)[is_inside], entering, events * readout.samples)
        total = total + lfilter([1.0], [1.0, -np.exp(-SAMPLE / tau)], kicks.reshape(events, -1))
    return readout.amplitude * total


def _read(traces, readout):
    if readout.subtracts_baseline:
        traces = traces - traces[:, slice(*(round(time / SAMPLE) for time in _BASELINE))].mean(axis=1, keepdims=True)
    gated = traces[:, round((FLASH - _LEAD) / SAMPLE) :]
    return gated.max(axis=1) if readout.takes_height else gated.sum(axis=1)


def _traces(event, time, size, events, readout, rng):
    white, slow = rng.standard_normal((2, events, readout.samples), np.float32)
    slow[:, 0] /= np.sqrt(1 - _MEMORY**2)
    slow = lfilter([np.sqrt(1 - _MEMORY**2)], [1.0, -_MEMORY], slow)
    noise = readout.amplitude * (readout.white_noise * white + readout.slow_noise * slow)
    return np.rint(_signal(event, time, size, events, readout) + noise)


def _record(event, time, size, events, readout, rng):
    return _read(_traces(event, time, size, events, readout, rng), readout)


def dark_records(sensor, readout, is_triggered, records, rng):
    """As long as the readout's gate, with the truth as counted among the avalanches."""
    end = readout.samples * SAMPLE
    fired = avalanches(sensor, None if is_triggered else 0.0, records, end, rng)
    size = fired.size * rng.normal(1.0, sensor.scatter, sensor.side**2)[fired.cell]
    one = _signal(np.zeros(1, int), np.array([FLASH + SAMPLE / 2]), np.mean(size / fired.size), 1, readout)
    is_early = fired.time < end - 5 * max(sensor.traps)
    primaries = np.flatnonzero((fired.parent < 0) & is_early)
    truth = {
        "gain": float(one[one > 0].sum()),
        "dark_count_rate": 1e9 * sensor.dark_rate,
        "crosstalk_probability": float(np.isin(primaries, fired.parent[fired.cause == CROSSTALK]).mean()),
        "afterpulse_probability": float(
            is_early[fired.parent[fired.cause == AFTERPULSE]].sum() / fired.size[is_early].sum()
        ),
        "recovery_time": sensor.recharge,
        "delayed_crosstalk": 0.0,
    }
    return _traces(fired.event, fired.time, size, records, readout, rng), truth


def measure(sensor, readout, light, events, rng):
    """What the DAQ records for each event, and the truth as counted among the avalanches."""
    fired = avalanches(sensor, light, events, readout.samples * SAMPLE, rng)
    size = fired.size * rng.normal(1.0, sensor.scatter, sensor.side**2)[fired.cell]

    def place_of_peak(count):
        event = np.repeat(np.arange(_TEST_PULSES), count)
        time, usual = rng.normal(FLASH, 0.5, len(event)), np.mean(size / fired.size)
        return float(_record(event, time, np.full(len(event), usual), _TEST_PULSES, readout, rng).mean())

    # A peak seeker adds some noise to every pulse, so the gain and the pedestal are those of the recorded peaks.
    first, third = place_of_peak(1), place_of_peak(3)
    photons = np.flatnonzero(fired.cause == PHOTON)
    is_prompt = (fired.cause != AFTERPULSE) & (abs(fired.time - FLASH) < _LEAD)
    truth = {
        "gain": (third - first) / 2,
        "pedestal": first - (third - first) / 2,
        "mean_pe": len(photons) / events,
        "crosstalk_probability": float(np.isin(photons, fired.parent[fired.cause == CROSSTALK]).mean()),
        "afterpulse": float(is_prompt[fired.parent[fired.cause == AFTERPULSE]].sum() / is_prompt.sum()),
    }
    return _record(fired.event, fired.time, size, events, readout, rng), truth


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_bench(rng):
    """A sensor and a readout."""
    between = partial(log_uniform, rng)
    neighbours, decay = int(rng.choice([4, 8])), between(8, 45)
    sensor = Sensor(
        side=round(between(35, 120)),
        neighbours=neighbours,
        crosstalk=between(0.02, 0.35) / neighbours,
        afterpulse=between(0.01, 0.25),
        traps=(between(8, 30), between(60, 200)),
        recharge=decay,
        scatter=between(0.02, 0.08),
        dark_rate=between(2e-5, 2e-3),
    )
    takes_height = bool(rng.random() < 0.2)
    readout = Readout(
        rise=between(0.7, 3),
        decay=decay,
        coupling=between(400, 4000) if rng.random() < 0.25 else None,
        amplitude=between(15, 100),
        white_noise=between(0.02, 0.08),
        slow_noise=between(0.005, 0.04),
        gate=between(20, 40) if takes_height else _LEAD + decay * rng.uniform(2, 5),
        subtracts_baseline=bool(rng.random() < 0.4),
        takes_height=takes_height,
    )
    return sensor, readout


def make_spectrum(seed):
    """The events of a random bench, the truth, and what the user tells the fit."""
    rng = np.random.default_rng([seed, 1])
    sensor, readout = random_bench(rng)
    decay, takes_height = readout.decay, readout.takes_height
    recorded, truth = measure(sensor, readout, log_uniform(rng, 0.4, 6), round(log_uniform(rng, 5e3, 6e4)), rng)
    offset, polarity = rng.uniform(0, 5 * truth["gain"]), int(rng.choice([1, 1, 1, -1]))
    offset = 0 if readout.subtracts_baseline else round(offset)
    kinds = {"heights": takes_height, "coupled": readout.coupling, "subtracted": readout.subtracts_baseline}
    options = {"gate": Gate(readout.gate, 5 * decay, decay)}
    if takes_height:
        options = {"signal": "height"} if rng.random() < 0.5 else {}
    row = {"seed": seed, "kinds": [kind for kind in kinds if kinds[kind]], "options": options}
    return polarity * (recorded + offset), truth | {"pedestal": polarity * (truth["pedestal"] + offset)}, row

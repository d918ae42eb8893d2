"""A Monte Carlo of the SiPM, avalanche by avalanche. It shares no formula with the model."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import hist
import numpy as np

from .errors import ParameterError
from .files import root_file
from .parameters import Options, check_values, has_empty_self_triggers, zero_tail

__all__ = ["TYPICAL", "Events", "charges", "events", "spectrum", "write_daq_file"]

#: A plausible SiPM under faint LED light, in ADC counts.
TYPICAL = {
    "pedestal": 200.0,
    "pedestal_sigma": 5.0,
    "gain": 60.0,
    "gain_sigma": 3.0,
    "mean_pe": 1.5,
    "crosstalk": 0.12,
    "afterpulse": 0.08,
    "afterpulse_shape": 3.0,
    "mean_dark": 0.15,
}
_PULSES_PER_CHUNK = 1_000_000
_TRIGGER_BATCH = 50_000
_LEAST_PASSING = 5  # events of a batch, on average

Values = Mapping[str, float]
Seed = int | np.random.Generator | None


class Events(NamedTuple):
    """Simulated charges, with the true numbers of photoelectrons and of prompt avalanches in each event."""

    charge: np.ndarray
    photoelectrons: np.ndarray
    avalanches: np.ndarray


def _owners(counts: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(counts)), counts)


def _intensities(size: int, values: Values, options: Options, rng: np.random.Generator) -> Any:
    """Each event's mean number of photoelectrons."""
    light: Any = values.get("mean_pe", 0.0)
    if "landau_mpv" in values:  # by the method of Chambers, Mallows and Stuck; the variable's mode is at -0.22278
        angle, wait = rng.uniform(0, np.pi, size), rng.exponential(size=size)
        loss = np.log(angle / (wait * np.sin(angle))) - angle / np.tan(angle) + 0.22278
        light = np.clip(values["landau_mpv"] + values["landau_width"] * loss, 0, options.landau_cut)
    elif variance := values.get("light_spread", 0.0) ** 2:
        light = rng.gamma(1 / variance, light * variance, size)
    return light * (rng.random(size) >= values["empty_fraction"]) if "empty_fraction" in values else light


def _fired_cells(photons: np.ndarray, values: Values, cells: int, rng: np.random.Generator) -> np.ndarray:
    """Photons and cross-talk fall on random cells, and a cell fires only once."""
    fired, hits = np.zeros_like(photons), photons.copy()
    while (waiting := np.flatnonzero(hits)).size:
        fresh = waiting[rng.random(waiting.size) * cells >= fired[waiting]]
        hits[waiting] -= 1
        fired[fresh] += 1
        hits[fresh] += rng.poisson(values.get("crosstalk", 0.0), fresh.size)
    return fired


def _with_crosstalk(primaries: np.ndarray, values: Values, options: Options, rng: np.random.Generator) -> np.ndarray:
    total, generation, theta = primaries.copy(), primaries, values.get("crosstalk", 0.0)
    fired_neighbours = 0
    while generation.any():
        if options.neighbours:
            within_reach = generation * int(options.neighbours - fired_neighbours)
            generation, fired_neighbours = rng.binomial(within_reach, theta / options.neighbours), 1
        else:
            generation = rng.poisson(theta * generation)
        total += generation
    return total


def _recovered_fractions(count: int, values: Values, rng: np.random.Generator) -> np.ndarray:
    """Release trapped carriers until one fires the recovering cell. Times count recovery times."""
    delay, waiting = np.empty(count), np.arange(count)
    while waiting.size:
        delay[waiting] = rng.exponential(1 / values["afterpulse_shape"], waiting.size)
        fires = rng.exponential(1 / values.get("afterpulse_recovery", 1.0), waiting.size) < delay[waiting]
        waiting = waiting[~fires]
    return 1 - np.exp(-delay)


def _avalanche_charge(counts: np.ndarray, values: Values, options: Options, rng: np.random.Generator) -> Any:
    """The charge of each entry's avalanches and of their chains of afterpulses."""
    gain, sigma = values["gain"], values.get("gain_sigma", 0.0)
    owner = _owners(counts)
    if options.response == "gamma" and sigma > 0:
        pulses = rng.gamma((gain / sigma) ** 2, sigma**2 / gain, owner.size)
    else:
        pulses = rng.normal(gain, sigma, owner.size)
    charge = np.bincount(owner, pulses, len(counts)).astype(float)
    while (owner := owner[rng.random(owner.size) < values.get("afterpulse", 0.0)]).size:
        charge += np.bincount(owner, gain * _recovered_fractions(owner.size, values, rng), len(counts))
    return charge


def _dark_charge(size: int, values: Values, options: Options, rng: np.random.Generator) -> np.ndarray:
    gate, tau = options.gate, values.get("decay_time", options.gate.tau)
    owner = _owners(rng.poisson(values.get("mean_dark", 0.0), size))
    arrival = rng.uniform(-gate.pre, gate.length, owner.size)
    left_at_opening = np.exp(np.minimum(arrival, 0) / tau)
    left_at_closing = np.exp((arrival - gate.length) / tau)
    pulse = values["gain"]
    if options.dark_clusters:
        pulse = _avalanche_charge(_with_crosstalk(np.ones_like(owner), values, options, rng), values, options, rng)
    return np.bincount(owner, pulse * (left_at_opening - left_at_closing), size)


def _noise(avalanches: np.ndarray, values: Values, options: Options, rng: np.random.Generator) -> np.ndarray:
    size = len(avalanches)
    noise = rng.normal(0, values["pedestal_sigma"], size)
    if run := options.pedestal_run:
        offsets = options.polarity * rng.choice(run.offsets, size, p=run.weights)
        noise = run.kernel * noise + values["pedestal_sigma"] * offsets
    elif "tail_fraction" in values:
        in_tail = rng.random(size) < values["tail_fraction"]
        noise[in_tail] = rng.normal(values.get("tail_offset", 0.0), values["tail_sigma"], in_tail.sum())
    if "zero_sigma" in values:
        is_empty = avalanches == 0
        offset, sigma, empty = values.get("zero_offset", 0.0), values["zero_sigma"], is_empty.sum()
        noise[is_empty] = rng.normal(offset, sigma, empty) + zero_tail(offset, sigma) * (
            rng.exponential(size=empty) - 1
        )
    if "undershoot" in values:
        each = values["undershoot_size"]
        noise -= values["gain"] * rng.gamma(values["undershoot"] / each, each, size)
    return noise


def _adc_reading(charge: np.ndarray, values: Values) -> np.ndarray:
    """Invert the ADC's calibration curve by iteration."""
    if not (bend := values.get("nonlinearity", 0.0) / values["gain"]):
        return charge
    pivot = values.get("nonlinearity_pivot", 0.0) * values["gain"]
    reading = charge
    for _ in range(40):
        here, origin = (bend * w * w / np.hypot(1, 2.5 * bend * w) for w in (reading - pivot, pivot))
        reading = charge - here + origin
    return reading


def _chunk(primaries: np.ndarray, values: Values, options: Options, rng: np.random.Generator) -> Events:
    size = len(primaries)
    if options.avalanches is not None or options.heights:
        avalanches = primaries
    elif options.cells:
        avalanches = _fired_cells(primaries, values, options.cells, rng)
    else:
        avalanches = _with_crosstalk(primaries, values, options, rng)
    charge = _avalanche_charge(avalanches, values, options, rng) + _dark_charge(size, values, options, rng)
    charge += _noise(avalanches, values, options, rng)
    charge = values["pedestal"] + options.polarity * _adc_reading(charge, values)
    if "threshold" not in values:
        return Events(charge, primaries, avalanches)
    kept = options.polarity * (charge - values["threshold"]) > rng.normal(0, values["threshold_width"], size)
    return Events(charge[kept], primaries[kept], avalanches[kept])


def _joined(parts: Iterable[Events]) -> Events:
    return Events(*map(np.concatenate, zip(*parts, strict=True)))


def draw(size: int, values: Values, options: Options, rng: np.random.Generator, primaries: Any = None) -> Events:
    """Those of so many events that pass any threshold. The parameters are not checked, and ``at_least`` is ignored."""
    if options.avalanches is not None:
        primaries = np.full(size, options.avalanches)
    elif options.heights:
        primaries = rng.choice(len(options.heights), size, p=options.heights)
    elif primaries is None and has_empty_self_triggers(values, options):
        primaries = rng.binomial(1, 1 - values["empty_fraction"], size)
    elif primaries is None:
        primaries = rng.poisson(_intensities(size, values, options, rng), size)
        if options.self_triggered:
            primaries += 1
    pulses = (primaries.sum() + size * (1 + values.get("mean_dark", 0.0))) / (1 - values.get("crosstalk", 0.0))
    parts = np.array_split(primaries, int(pulses // _PULSES_PER_CHUNK) + 1)
    return _joined(_chunk(part, values, options, rng) for part in parts)


def events(size: int, values: Values, *, seed: Seed = None, photoelectrons: Any = None, **options: Any) -> Events:
    """Simulate events, and keep their truth.

    Args:
        size: The number of events; with a threshold, of those that pass it.
        values: The parameters by name.
        seed: A seed or a NumPy generator.
        photoelectrons: Each event's number of photoelectrons, instead of a Poisson draw.
        **options: ``gate``, ``response``, ``dark_clusters``, ``polarity``, ``self_triggered``, ``avalanches``,
            ``cells``, ``neighbours``, ``heights``, ``pedestal_run``.
    """
    check_values(values)
    chosen = Options(**options)
    if size < 0:
        raise ParameterError(f"The number of events is {size}. Give a positive number.")
    if chosen.has_user_cf or chosen.at_least:
        raise ParameterError("The simulator cannot follow a user's CF or at_least. Use the PDF's sample().")
    primaries = None if photoelectrons is None else np.broadcast_to(photoelectrons, size).astype(int)
    rng, size = np.random.default_rng(seed), int(size)
    if "threshold" not in values:
        return draw(size, values, chosen, rng, primaries)
    if primaries is not None:
        raise ParameterError("A threshold would drop some of the given photoelectrons. Cut the charges yourself.")
    parts: list[Events] = []
    while (passed := sum(len(part.charge) for part in parts)) < size or not parts:
        if passed < _LEAST_PASSING * (len(parts) - 10):
            raise ParameterError("Hardly any event passes the threshold. Lower it.")
        parts.append(draw(_TRIGGER_BATCH, values, chosen, rng))
    return Events(*(column[:size] for column in _joined(parts)))


def charges(size: int, values: Values, *, seed: Seed = None, **options: Any) -> np.ndarray:
    """The charges of :func:`events`."""
    return events(size, values, seed=seed, **options).charge


def spectrum(size: int, values: Values, *, bin_width: float = 1.0, seed: Seed = None, **options: Any) -> hist.Hist:
    """A histogram of simulated charges, with bins centred on multiples of ``bin_width``."""
    codes = np.rint(charges(size, values, seed=seed, **options) / bin_width).astype(np.int64)
    counts = np.bincount(codes - codes.min())
    limits = bin_width * (codes.min() - 0.5), bin_width * (codes.max() + 0.5)
    return hist.Hist(hist.axis.Regular(len(counts), *limits, name="charge"), data=counts)


def write_daq_file(
    path: str | Path,
    size: int,
    values: Values = TYPICAL,
    *,
    channels: int = 1,
    gain_scatter: float = 0.0,
    seed: Seed = None,
    **options: Any,
) -> list[dict[str, float]]:
    """Write the TTree ``tree``, with integer ADC codes in ``qdc[channels]``. Returns each channel's truth.

    ``gain_scatter`` is the relative spread of the gain, and with it of ``gain_sigma``, between channels.
    """
    check_values(values)
    if channels < 1 or size < 1:
        raise ParameterError(f"{size} events in {channels} channels were asked for. Give at least 1 of each.")
    if values["gain"] < 3:
        raise ParameterError(f"gain is {values['gain']:g}, but the file holds integer ADC codes. Give 3 or more.")
    rng = np.random.default_rng(seed)
    truth = [
        {name: value * (factor if name in ("gain", "gain_sigma") else 1.0) for name, value in values.items()}
        for factor in rng.lognormal(0, gain_scatter, channels).tolist()
    ]
    step = max(4_000_000 // channels, 1)
    with root_file(path) as file:
        tree = file.mktree("tree", {"event": np.int32, "qdc": np.dtype((np.int32, (channels,)))})
        for first in range(0, size, step):
            number = np.arange(first, min(first + step, size), dtype=np.int32)
            codes = np.column_stack([charges(len(number), one, seed=rng, **options) for one in truth])
            tree.extend({"event": number, "qdc": np.rint(codes).astype(np.int32)})
    return truth

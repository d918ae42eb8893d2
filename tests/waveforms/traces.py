"""Traces made pulse by pulse, with nothing from the package."""

import numpy as np

TAU, HEIGHT, NOISE, CROSSTALK = 10.0, 30.0, 2.0, 0.12


def pulse(t, tau=TAU):
    t = np.maximum(t, 0)
    return 1.6 * HEIGHT * (np.exp(-t / tau) - np.exp(-t / 1.5))


def avalanches(rng, primaries):
    total = fresh = np.asarray(primaries)
    while (fresh := rng.poisson(CROSSTALK * fresh)).any():
        total = total + fresh
    return total


def lit(seed, shape, light=1.5, events=6000):
    rng = np.random.default_rng(seed)
    fired = avalanches(rng, rng.poisson(light, events))
    return np.outer(rng.normal(fired, 0.03 * np.sqrt(fired)), shape) + rng.normal(0, NOISE, (events, len(shape)))


def dark(
    seed,
    records,
    samples,
    rate,
    *,
    trigger=None,
    afterpulse=0.0,
    lifetime=1.0,
    recovery=1.0,
    overshoot=0.0,
    ready=False,
):
    """Without noise. Unless it is always ``ready``, a cell fires as readily as it has recovered, as in the paper."""
    rng, lead = np.random.default_rng(seed), 300
    record = np.repeat(np.arange(records), rng.poisson(rate * (samples + lead), records))
    time = rng.uniform(-lead, samples, len(record))
    if trigger:  # the first pulse after the trigger was armed
        kept = (time > trigger) | (time < trigger - rng.exponential(1 / rate, records)[record])
        record, time = np.append(record[kept], np.arange(records)), np.append(time[kept], trigger + rng.random(records))
    size = avalanches(rng, np.ones(len(time), int))
    parent = np.repeat(np.arange(len(time)), rng.binomial(size, afterpulse))
    delay = rng.exponential(lifetime, len(parent))
    if not ready:
        delay += rng.exponential(1 / (1 / lifetime + 1 / recovery), len(parent))
    size = np.append(rng.normal(size, 0.03 * np.sqrt(size)), -np.expm1(-delay / recovery))
    record, time = np.append(record, record[parent]), np.append(time, time[parent] + delay)
    steps = np.ceil(time).astype(int)[:, None] + np.arange(lead)
    shapes = pulse(steps - time[:, None]) - overshoot * pulse(steps - time[:, None], 60.0)
    traces = np.zeros((records, samples + 1))
    np.add.at(
        traces, (record[:, None], np.where((steps >= 0) & (steps < samples), steps, samples)), size[:, None] * shapes
    )
    return traces[:, :samples]


def noisy(traces):
    return traces + np.random.default_rng(0).normal(0, NOISE, traces.shape)

"""Timing against the yardstick, so that figures carry over between machines."""

import time

import numpy as np


def seconds(work, repeats=7):
    """The median time of a call, after one to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def dense_sum():
    return np.exp(-1j * np.outer(np.linspace(0, 2000, 2000), np.linspace(0, 0.85, 750))) @ np.ones(750, complex)


def in_yardsticks(work, repeats=7):
    """Timed in turns with the yardstick, since a shared machine's speed drifts."""
    return float(np.median([seconds(work, 1) / seconds(dense_sum, 1) for _ in range(repeats)]))


def yardstick():
    """The seconds of one dense Fourier sum in NumPy, at 2,000 points with 750 modes."""
    found = seconds(dense_sum, 15)
    print(f"{'yardstick':58} {1e3 * found:8.1f} ms")
    return found


def show(name, value, unit, target=""):
    print(f"{name:58} {value:8.3g} {unit}" + (f" (target {target})" if target else ""), flush=True)


def last_night(spectrum, **options):
    """The result for ``like=``: of half the events, with a gain that is 1 % lower."""
    import zfit_sipm

    counts, edges = spectrum.to_numpy()
    return zfit_sipm.fit((np.random.default_rng(0).binomial(counts.astype(int), 0.5), 0.99 * edges), **options)


def peak_gigabytes():
    """Of this process. Linux only; getrusage would count the parent's memory at the fork."""
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9

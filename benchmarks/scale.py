"""The command on a very large detector: its time and its memory. And the caller's work on a Dask cluster.

python -m benchmarks.scale [MODEL [CHANNELS ...]]
python -m benchmarks.scale dask
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import hist
import numpy as np
import psutil
import uproot

import zfit_sipm
from zfit_sipm import simulate

from .timing import show, yardstick

EVENTS, BINS, CHANNELS_IN_A_HISTOGRAM = 20_000, 200, 1000


def write_detector(path, channels):
    """One ROOT file, with a TH2 for each board."""
    rng, edges = np.random.default_rng(0), np.linspace(170, 670, BINS + 1)
    charges = np.sort(simulate.charges(2_000_000, simulate.TYPICAL, seed=rng))
    with uproot.recreate(path) as file:
        for board in range(channels // CHANNELS_IN_A_HISTOGRAM):
            stretched = 200 + (edges - 200) * rng.lognormal(0, 0.1, (CHANNELS_IN_A_HISTOGRAM, 1))
            counts = rng.poisson(np.diff(np.searchsorted(charges, stretched)) * (EVENTS / len(charges)))
            axes = hist.axis.Regular(len(counts), 0, len(counts), label="channel"), hist.axis.Variable(edges)
            file[f"board{board}"] = hist.Hist(*axes, data=counts)


def run_command(*arguments):
    """Its seconds, and the peak memory in MB of its own process and of its largest worker."""
    start, peaks = time.perf_counter(), np.zeros(2)
    with psutil.Popen([sys.executable, "-m", "zfit_sipm", *arguments], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            try:
                workers = [child.memory_info().rss for child in process.children()]
                peaks = np.maximum(peaks, [process.memory_info().rss, max(workers, default=0)])
            except psutil.Error:
                continue
            time.sleep(0.2)
    assert process.returncode == 0
    return time.perf_counter() - start, peaks / 1e6


def command(folder, model, counts):
    unit = yardstick()
    for count in counts:
        write_detector(folder / "run.root", count)
        outputs = ["--output", folder / "run.json", "--output", folder / "run.csv"]
        elapsed, (caller, worker) = run_command("fit", folder / "run.root", "--model", model, *outputs)
        show(f"{count:,} channels with {model} in {elapsed:.0f} s", elapsed / count / unit, "yardsticks a channel")
        show("  peak memory of the command", caller, "MB", 500)
        show("  and of a worker", worker, "MB", 200)


def cluster(folder):
    """The caller can feed as many workers as a fit takes longer than its own share of it."""
    from distributed import Client

    write_detector(folder / "run.root", count := CHANNELS_IN_A_HISTOGRAM)
    address = "tcp://127.0.0.1:18786"
    dask = [sys.executable, "-m", "dask"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    scheduler = psutil.Popen([*dask, "scheduler", "--host", "127.0.0.1", "--port", "18786", "--no-dashboard"], **quiet)
    options = ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
    workers = [psutil.Popen([*dask, "worker", address, *options], **quiet) for _ in range(2)]
    parts = {"the caller": [psutil.Process()], "the scheduler": [scheduler], "the workers": workers}
    try:
        with Client(address) as client:
            client.wait_for_workers(2)
            zfit_sipm.calibrate(folder / "run.root", channel=range(40), client=client)
            before = {name: sum(sum(one.cpu_times()[:2]) for one in own) for name, own in parts.items()}
            zfit_sipm.calibrate(folder / "run.root", client=client, output=folder / "run.json", on_disk=True)
            spent = {name: sum(sum(one.cpu_times()[:2]) for one in own) - before[name] for name, own in parts.items()}
    finally:
        for process in (*workers, scheduler):
            process.kill()
    for name, seconds in spent.items():
        show(f"CPU time of {name}", 1e3 * seconds / count, "ms a channel")
    show("workers that the caller can feed", spent["the workers"] / spent["the caller"], "", 100)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        if sys.argv[1:] == ["dask"]:
            cluster(Path(temporary))
        else:
            command(
                Path(temporary), next(iter(sys.argv[1:]), "comb"), list(map(int, sys.argv[2:])) or [10_000, 100_000]
            )

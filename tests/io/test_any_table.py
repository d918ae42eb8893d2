"""A known spectrum in random dialects comes back, or a question does. Random bytes give only the package's errors."""

import contextlib
import gzip

import numpy as np
import pytest

from zfit_sipm import SiPMError, read_spectra, simulate
from zfit_sipm.calibration.conditions.runs import read_runs
from zfit_sipm.io import inspect_file
from zfit_sipm.io.faults import Question

SPELLINGS = [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), (", ", "."), ("|", ".")]
AXES = ["charge", "ADC", "channel", "bin_centre", "x", "Q[pC]", "adc_counts"]
COUNTS = ["counts", "N", "Entries", "y", "frequency"]
CHARGES = ["charge", "adc_counts", "Q", "amplitude", "value", "counts"]


def extras(rng, size):
    """Columns that are no spectrum, by title."""
    return {
        "event": np.arange(size) + rng.integers(0, 2),
        "timestamp": 1.7e9 + np.cumsum(rng.exponential(3, size)).round(2),
        "date": np.array([f"2026-01-{1 + row % 28:02d}" for row in range(size)]),
        "flags": np.array([hex(flag) for flag in rng.choice([0, 0x4000], size)]),
        "good": rng.integers(0, 2, size),
        "board": np.zeros(size, int),
    }


def random_table(rng):
    """The columns by title, and the events that they hold."""
    sensor = simulate.TYPICAL | {"mean_pe": rng.uniform(0.3, 5), "pedestal": rng.uniform(50, 3000)}
    unit = rng.choice([1, 0.25, 0.02])
    if rng.random() < 0.5:
        events = np.rint(simulate.charges(int(rng.integers(300, 1500)), sensor, seed=rng)) * unit
        others = extras(rng, len(events))
        chosen = rng.permutation(list(others))[: rng.integers(0, 4)]
        return {rng.choice(CHARGES): events} | {title: others[title] for title in chosen}, events
    codes = np.rint(simulate.charges(30_000, sensor, seed=rng) / 2).astype(int)
    counts = np.bincount(codes - codes.min())
    columns = {rng.choice(AXES): (codes.min() + np.arange(len(counts))) * unit, rng.choice(COUNTS): counts}
    others = {"bin": np.arange(len(counts)), "error": np.sqrt(counts).round(2), "remark": np.full(len(counts), "ok")}
    columns |= {title: others[title] for title in rng.permutation(list(others))[: rng.integers(0, 3)]}
    direction = rng.choice([1, -1])
    return {title: values[::direction] for title, values in columns.items()}, codes * unit


def written(rng, columns):
    separator, decimal = SPELLINGS[rng.integers(len(SPELLINGS))]
    titles = rng.permutation(list(columns))
    cells = [
        [f"{value:.12g}".replace(".", decimal) if column.dtype.kind == "f" else str(value) for value in column]
        for column in map(columns.get, titles)
    ]
    lines = [[], ["Run 7 at 21.5 °C", ""], ["# gain 30 dB", "# 2026-01-05"]][rng.integers(3)]
    lines += [rng.choice(["", "# "]) + separator.join(titles), *map(separator.join, zip(*cells, strict=True))]
    raw = rng.choice(["\n", "\r\n"]).join(lines).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "latin-1"]))
    return gzip.compress(raw, 1) if rng.random() < 0.2 else raw


def test_a_table_gives_its_spectrum_or_a_question(tmp_path):
    asked = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        columns, events = random_table(rng)
        (tmp_path / "t.csv").write_bytes(written(rng, columns))
        try:
            (found,) = read_spectra(tmp_path / "t.csv").values()
        except SiPMError as error:
            assert isinstance(error.__cause__, Question), (seed, error)
            asked.append(seed)
            continue
        axis, counts = found.axes[0], found.values()
        assert counts.sum() + found.metadata.get("stray", 0) == len(events), seed
        assert np.average(axis.centers, weights=counts) == pytest.approx(events.mean(), abs=0.3 * axis.widths[0]), seed
    assert len(asked) < 10, asked


SAMPLES = {
    "histogram": "# run 7\ncharge;counts\n" + "".join(f"{x},5;{x * (40 - x)}\n" for x in range(40)),
    "events": "event,name,q\n" + "".join(f'{x},"a b",{x * 7919 % 113}\n' for x in range(60)),
    "maestro": "$SPEC_ID:\nx\n$DATA:\n0 5\n" + "3\n" * 6 + "$ROI:\n0\n",
    "janus": "//\nTstamp_us TrgID Brd Ch LG HG\n" + "".join(f"1.5 {x} 00 00 5 {x}\n  00 01 - 7\n" for x in range(30)),
    "runs": "run,LED voltage,bias\n" + "".join(f"r{x}.root,2.5,5{x}.5\n" for x in range(6)),
}


def mutated(rng, raw):
    raw = bytearray(raw)
    for _ in range(rng.integers(1, 5)):
        at = rng.integers(len(raw) + 1)
        pieces = [rng.bytes(2), b"\n", b",", b'"', b"-", b"1e999", b"9" * 30, b"nan", b"", raw[at // 2 : at]]
        raw[at : at + rng.choice([0, 1, 8, len(raw)], p=[0.3, 0.4, 0.25, 0.05])] = pieces[rng.integers(len(pieces))]
    return bytes(raw)


@pytest.mark.parametrize("kind", SAMPLES)
def test_only_the_packages_own_errors_come_out(tmp_path, kind):
    rng, read = np.random.default_rng(1), 0
    for _ in range(250):
        (tmp_path / "f.txt").write_bytes(raw := mutated(rng, SAMPLES[kind].encode()))
        try:
            (read_runs if kind == "runs" else read_spectra)(tmp_path / "f.txt")
            read += 1
        except SiPMError as error:
            assert "fault of zfit-sipm" not in str(error), raw
        with contextlib.suppress(SiPMError):
            inspect_file(tmp_path / "f.txt")
    assert 0 < read < 250

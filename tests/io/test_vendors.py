"""Layouts that a vendor's program writes only with some settings, or in some versions."""

import struct

import numpy as np
import pytest

from zfit_sipm import ReadError, read_spectra

from .test_digitisers import CHARGES, TRACES
from .test_read_root import assert_holds

SUMMED = {"window": (300, 330), "polarity": -1}
ENERGIES = 300 + np.arange(40) % 17


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def compass_rows(*more):
    return lines([0] * 40, [3] * 40, range(40), ENERGIES, ENERGIES // 2, ["0x4000"] * 40, *more, separator=";")


def wavecatcher():
    header = b"=== DATA FILE SAVED WITH SOFTWARE VERSION: V2.10 ===\n=== DATA SAMPLES [1024] in Volts == "
    header += b"NB OF CHANNELS ACQUIRED: 1 == Sampling Period: 312.5 ps == MEASUREMENTS: 0 ===\n"
    return header + b"".join(struct.pack("<id7IQ4i", 1, 0.0, *[0] * 8, 1, 5, 0, 0) + one.tobytes() for one in TRACES)


def wavecatcher_text():
    event = "=== EVENT 1 ===\nSampling Period = 312.5 ps\n== CHANNEL : 5 == OFFSET = 0.00 ==\n{}\n"
    return "".join(event.format(" ".join(map(str, one))) for one in TRACES)


CLOCK = [f"{1e-3 * trace + 2e-9 * sample:.12e}" for trace, sample in np.ndindex(TRACES.shape)]
FILES = {
    "wavecatcher": (wavecatcher(), {"channel": 5}),
    "wavecatcher text": (wavecatcher_text(), {"channel": 5}),
    "older drs4": (
        b"TIMEB#\5\0C001" + bytes(4096) + b"".join(b"EHDR" + bytes(28) + b"C001" + one.tobytes() for one in TRACES),
        {},
    ),
    "bare wavedump text": (lines(TRACES.ravel()), {"record_length": 1024}),
    "compass csv": (
        "BOARD;CHANNEL;TIMETAG;ENERGY;ENERGYSHORT;FLAGS;PROBE_CODE;SAMPLES\n" + compass_rows([1] * 40, *TRACES.T),
        {"channel": 3},
    ),
    "segments on one clock": ("second,Volt\n" + lines(CLOCK, TRACES.ravel()), {}),
    "lecroy with spaces": (
        "LECROY\nSegments 40 SegmentSize 1024\nTime Ampl\n" + lines(CLOCK, TRACES.ravel(), separator=" "),
        {},
    ),
    "second scope channel": ("TIME,CH2,CH4\n" + lines(CLOCK, TRACES.ravel(), 2 * TRACES.ravel()), {"channel": 2}),
}


@pytest.mark.parametrize("name", FILES)
def test_traces(tmp_path, name):
    raw, options = FILES[name]
    (tmp_path / "run").write_bytes(raw.encode() if isinstance(raw, str) else raw)
    assert_holds(*read_spectra(tmp_path / "run", **SUMMED | options).values(), CHARGES)


def test_a_folder_of_bare_traces_beside_its_settings(tmp_path):
    (tmp_path / "SETTINGS.txt").write_text("Points: 1024\n")
    for at, trace in enumerate(TRACES):
        (tmp_path / f"dark_{at}.txt").write_text(f"{0.1 * at:.3E}\n\n" + lines(trace))
    (found,) = read_spectra(tmp_path, **SUMMED).values()
    assert_holds(found, CHARGES)
    assert "SETTINGS.txt" in " ".join(found.metadata["notes"])


def test_files_in_volts_and_millivolts(tmp_path):
    for at, trace in enumerate(TRACES):
        unit, factor = ("V", 1e-3) if at % 3 == 1 else ("mV", 1)
        (tmp_path / f"t{at}.csv").write_text(f"Time (ns),CH1 ({unit})\n" + lines(range(1024), factor * trace))
    (found,) = read_spectra(tmp_path, **SUMMED).values()
    assert np.average(found.axes[0].centers, weights=found.values()) == pytest.approx(CHARGES.mean(), rel=1e-4)


def test_a_split_compass_run(tmp_path):
    (tmp_path / "a.CSV").write_text("BOARD;CHANNEL;TIMETAG;ENERGY;ENERGYSHORT;FLAGS\n" + compass_rows())
    (tmp_path / "a_1.CSV").write_text(compass_rows())
    hits = b"".join(struct.pack("<HHQHHI", 0, 3, 0, energy, 1, 0) for energy in ENERGIES)
    (tmp_path / "b.BIN").write_bytes(b"\xe5\xca" + hits)
    (tmp_path / "b_1.BIN").write_bytes(hits)
    for pattern in ("a*", "b*"):
        assert_holds(*read_spectra(tmp_path / pattern, merge=True).values(), np.tile(ENERGIES, 2))


@pytest.mark.parametrize(
    ("titles", "first", "other"),
    [
        ("Tstamp_us TrgID Brd Ch LG HG", "1.500 7 00 02 - {}", "00 02 - {}"),
        ("Tstamp_us TrgID Brd Ch LG HG", "1.500 7 00 02 {} -", "00 02 {} -"),
        ("Tstamp_us TrgID Brd Ch LG HG ToA_LSB", "1.500 7 00 02 1 {} - -", "00 02 1 {} 9 -"),
        ("Brd Ch LG HG Tstamp_us TrgID NHits", "00 02 1 {} 1.500 7 2", "00 02 1 {}"),
    ],
)
def test_janus_lists(tmp_path, titles, first, other):
    rows = [(other if at % 2 else first).format(energy) for at, energy in enumerate(ENERGIES)]
    (tmp_path / "list.txt").write_text("\n".join(["//***", titles, *rows]))
    assert_holds(read_spectra(tmp_path / "list.txt")["list[2]"], ENERGIES)


def test_quiet_8_bit_samples_are_refused(tmp_path):
    traces = (200 - (3000 - TRACES.astype(int)) // 12).astype("u1")
    (tmp_path / "run").write_bytes(b"".join(struct.pack("<6I", 24 + 1024, *[0] * 5) + one.tobytes() for one in traces))
    with pytest.raises(ReadError, match="8-bit"):
        read_spectra(tmp_path / "run")

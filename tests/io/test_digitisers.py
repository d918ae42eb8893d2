"""Each vendor's file is written here from its layout, and must give the sums of the same traces."""

import struct

import h5py
import numpy as np
import pytest

from zfit_sipm import ReadError, SiPMError, read_spectra
from zfit_sipm.io import inspect_file

from ..waveforms.traces import lit, pulse
from .test_any_table import mutated
from .test_read_root import assert_holds

TRACES = np.rint(3000 - lit(0, pulse(np.arange(1024) - 300), events=40)).astype("<u2")
CHARGES = -TRACES[:, 300:330].sum(axis=1, dtype=int)


def wavedump():
    return b"".join(struct.pack("<6I", 24 + 2048, 31, 0, 2, n, 99 * n) + one.tobytes() for n, one in enumerate(TRACES))


def wavedump_text():
    header = "Record Length: 1024\nBoardID: 31\nChannel: 2\nEvent Number: 8\nPattern: 0x0000\n"
    header += "Trigger Time Stamp: 10\nDC offset (DAC): 0x1C28\n"
    return "".join(header + "".join(f"{sample}\n" for sample in one) for one in TRACES).encode()


def wavedump2(channels=b"\1\0\0\0"):
    return b"".join(
        struct.pack("<IQIQ", n, n, 1024, 4) + channels + one.astype("<f4").tobytes() for n, one in enumerate(TRACES)
    )


def compass():
    return b"\xed\xca" + b"".join(
        struct.pack("<HHQHHIBI", 0, 3, n, 7, 5, 0x4000, 1, 1024) + one.tobytes() for n, one in enumerate(TRACES)
    )


def drs4():
    header = b"DRS2TIMEB#\x05\x00C002" + np.full(1024, 4, "<f4").tobytes()
    return header + b"".join(b"EHDR" + bytes(20) + b"B#\x05\x00T#\0\0C002" + bytes(4) + one.tobytes() for one in TRACES)


def lecroy(traces=TRACES, order=">"):
    descriptor = bytearray(b"WAVEDESC".ljust(346, b"\0"))
    for at, code, *values in [(32, "hh", 1, order == "<"), (36, "i", 346), (48, "i", 16), (116, "i", traces.size)]:
        struct.pack_into(order + code, descriptor, at, *values)
    for at, code, *values in [(144, "i", len(traces)), (156, "ff", 2, 100), (176, "f", 4e-9)]:
        struct.pack_into(order + code, descriptor, at, *values)
    return b"#9000000000" + descriptor + bytes(16) + traces.astype(order + "i2").tobytes()


def lecroy_text(traces=TRACES):
    rows = "".join(f"{4e-9 * step:.6g},{sample}\n" for one in traces for step, sample in enumerate(one))
    return f"LECROYWS,1,Waveform\nSegments,{len(traces)},SegmentSize,1024\nSegment,TrigTime\nTime,Ampl\n{rows}".encode()


FILES = {make.__name__: make() for make in (wavedump, wavedump_text, wavedump2, compass, drs4, lecroy, lecroy_text)}
FILES["wavedump2_of_one"] = wavedump2(b"")


def read(folder, raw, **options):
    (folder / "run").write_bytes(raw)
    (found,) = read_spectra(folder / "run", window=(300, 330), **options).values()
    return found


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_read_up_to_its_last_whole_event(tmp_path, name):
    charges = 2 * CHARGES + 3000 if name == "lecroy" else CHARGES
    assert_holds(whole := read(tmp_path, FILES[name], chunk_entries=7), charges)
    has_time = not name.startswith(("compass", "wavedump")) or name.startswith("wavedump2")
    assert whole.metadata["gate"].length == pytest.approx(120) if has_time else "gate" not in whole.metadata
    assert inspect_file(tmp_path / "run").objects
    assert_holds(cut := read(tmp_path, FILES[name][:-500]), charges[:-1])
    assert "ends inside" in " ".join(cut.metadata["notes"])


def test_a_bare_stream_needs_its_record_length(tmp_path):
    with pytest.raises(ReadError, match="--record-length"):
        read(tmp_path, TRACES.tobytes())
    assert_holds(read(tmp_path, TRACES.tobytes(), record_length=1024), CHARGES)


def test_arrays_and_tables_of_traces(tmp_path):
    with h5py.File(tmp_path / "w.h5", "w") as file:
        file["raw/wave"] = TRACES
    np.savetxt(
        tmp_path / "w.csv",
        np.column_stack([np.arange(40) % 2, TRACES]),
        "%d",
        ",",
        header=",".join(["good", *(f"s{n}" for n in range(1024))]),
    )
    assert_holds(*read_spectra(tmp_path / "w.h5", window=(300, 330)).values(), CHARGES)
    (found,) = read_spectra(tmp_path / "w.csv", cut="good == 1").values()
    assert found.metadata["entries"] == 20


def test_a_folder_of_single_traces_is_one_run_for_each_channel(tmp_path):
    for number, one in enumerate(TRACES):
        (tmp_path / f"C1Trace{number:05d}.trc").write_bytes(lecroy(one[None], "<"))
        rows = "".join(f"{4 * step:.1f};{sample},0\n".replace(".", ",") for step, sample in enumerate(one))
        (tmp_path / f"C2Trace{number:05d}.csv").write_text(f"Time;Channel A\n(ns);(mV)\n\n{rows}")
    (tmp_path / "notes.txt").write_text("54 V")
    first, second = read_spectra(tmp_path, window=(300, 330)).values()
    assert_holds(first, 2 * CHARGES + 3000)
    assert_holds(second, CHARGES)
    assert "40 files" in " ".join(read_spectra(tmp_path / "C2*")["samples"].metadata["notes"])
    (tmp_path / "C1Trace00007.trc").write_bytes(lecroy(TRACES[:1, :900]))
    with pytest.raises(ReadError, match=r"C1Trace00007\.trc: .*another length"):
        read_spectra(tmp_path / "C1*")


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"\x0f\x0f:WFM#003" + bytes(99), "Tektronix"),
        (b"\x03\x01\x03\x06\x00\x52\x14\x01\x00" + bytes(99), "Janus"),
        (2 * (struct.pack("<6I", 24 + 4096, 0, 0, 0, 0, 0) + (TRACES[0] + 0.37).astype("<f4").tobytes()), "floating"),
        (wavedump()[: 2 * 2072] + struct.pack("<I", 24 + 100) + bytes(5000), "event 2 is not laid out"),
        (compass()[:23] + b"\xff\xff\xff\x7f" + bytes(99), "inside its first hit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(tmp_path, raw, cause):
    with pytest.raises(ReadError, match=cause):
        read(tmp_path, raw)


@pytest.mark.parametrize("name", FILES)
def test_damaged_headers_give_only_the_packages_errors(tmp_path, name):
    rng, whole, refused = np.random.default_rng(0), FILES[name][: len(FILES[name]) // 8], 0
    for _ in range(60):
        at = rng.choice([0, 0, 100, 4100])
        raw = bytearray(whole)
        raw[at : at + 100] = mutated(rng, whole[at : at + 100]) if rng.random() < 0.3 else whole[at : at + 100]
        for place in rng.integers(at, at + 60, 2):
            raw[place] = rng.integers(256)
        try:
            (tmp_path / "run").write_bytes(raw)
            read_spectra(tmp_path / "run", window=(300, 330))
        except SiPMError as error:
            assert "fault of zfit-sipm" not in str(error)
            assert "memory" not in str(error)
            refused += 1
    assert refused

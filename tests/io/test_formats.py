"""Every format goes down the one path, so the same options give the same spectra."""

import bz2
import gzip
import lzma
import shlex
import sys
import zipfile

import boost_histogram as bh
import h5py
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from zfit_sipm import IgnoredOptionWarning, MissingExtraError, ReadError, read_spectra, simulate
from zfit_sipm.cli.commands import app
from zfit_sipm.files import write_tree
from zfit_sipm.io import as_hist, inspect_file

from .test_read_root import assert_holds

RNG = np.random.default_rng(0)
SIZE = 2000
CHANNEL, BOARD, GOOD = RNG.integers(0, 2, (3, SIZE))
CHARGE = np.rint(simulate.charges(SIZE, simulate.TYPICAL, seed=0)).astype(int) + 30 * CHANNEL
FRAME = pd.DataFrame({"event": range(SIZE), "board": BOARD, "channel": CHANNEL, "good": GOOD, "charge": CHARGE})
COLUMNS = {name: FRAME[name].to_numpy() for name in FRAME}


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_group("run").update(COLUMNS)


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("inner.csv", FRAME.to_csv())


WRITERS = {
    "t.csv": FRAME.to_csv,
    "t.csv.gz": lambda path: path.write_bytes(gzip.compress(FRAME.to_csv().encode())),
    "t.csv.bz2": lambda path: path.write_bytes(bz2.compress(FRAME.to_csv().encode())),
    "t.csv.xz": lambda path: path.write_bytes(lzma.compress(FRAME.to_csv().encode())),
    "t.zip": zipped,
    "t.xlsx": FRAME.to_excel,
    "t.parquet": FRAME.to_parquet,
    "t.h5": hdf5,
    "t.npz": lambda path: np.savez(path, **COLUMNS),
    "t.npy": lambda path: np.save(path, FRAME.to_records()),
    "t.root": lambda path: write_tree(path, "t", COLUMNS),
}


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    WRITERS[request.param](tmp_path / request.param)
    return tmp_path / request.param


def test_the_same_options_work_for_every_format(path):
    found = list(read_spectra(path).values())
    assert len(found) == 2
    assert_holds(found[1], CHARGE[CHANNEL == 1])
    assert "--group-by board" in " ".join(found[0].metadata["notes"])
    *_, last = read_spectra(path, branch="charge - 7", cut="good == 1", group_by="board").values()
    assert_holds(last, CHARGE[(CHANNEL & BOARD & GOOD) == 1] - 7)
    copy = path.with_name(f"copy_{path.name}")
    copy.write_bytes(path.read_bytes())
    (pooled,) = read_spectra([path, copy], pool=True, merge=True).values()
    assert_holds(pooled, np.tile(CHARGE, 2))


def test_half_a_file_is_never_a_fault_of_ours(path):
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2] + b"?")
    with pytest.raises(ReadError, match=r"damaged|truncated|expected \d numbers"):
        read_spectra(path)


def test_the_commands_of_inspect_work(path):
    (command,) = inspect_file(path).commands
    assert "--group-by board" in command
    done = CliRunner().invoke(app, [*shlex.split(command)[1:], "--model", "M1", "--jobs", "1"])
    assert done.exit_code == 0
    assert "board=1/" in done.output


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    FRAME.to_parquet(tmp_path / "t.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    monkeypatch.setitem(sys.modules, "fsspec_xrootd", None)
    with pytest.raises(MissingExtraError, match=r"\[parquet\]"):
        read_spectra(tmp_path / "t.parquet")
    with pytest.raises(MissingExtraError, match=r"\[xrootd\]"):
        read_spectra("root://127.0.0.1//run.root")


def test_a_lack_of_memory_is_no_damage(tmp_path, monkeypatch):
    def exhausted(*args, **kwargs):
        raise MemoryError

    write_tree(tmp_path / "t.root", "t", COLUMNS)
    monkeypatch.setattr("uproot.behaviors.TBranch.TBranch.array", exhausted)
    with pytest.raises(ReadError, match="not enough memory"):
        read_spectra(tmp_path / "t.root")


def test_ragged_hdf5(tmp_path):
    with h5py.File(tmp_path / "t.lh5", "w") as file:
        file["hits/energy/flattened_data"], file["hits/energy/cumulative_length"] = CHARGE, [3, 3, 700, SIZE]
    assert_holds(read_spectra(tmp_path / "t.lh5", key="hits/energy")["energy"], CHARGE)


def test_vendors_lists(tmp_path):
    rows = (f"0;{c};{1000 * row};{q};{q // 2};0x4000" for row, (c, q) in enumerate(zip(CHANNEL, CHARGE, strict=True)))
    (tmp_path / "compass.CSV").write_text("\n".join(["BOARD;CHANNEL;TIMETAG;ENERGY;ENERGYSHORT;FLAGS", *rows]))
    assert_holds(read_spectra(tmp_path / "compass.CSV")["compass[1]"], CHARGE[CHANNEL == 1])
    events = (f" {n}.5 {n} 00 00 12 {q}\n      00 05 - {r}\n" for n, (q, r) in enumerate(CHARGE.reshape(-1, 2)))
    (tmp_path / "janus.txt").write_text("".join(["// List\n Tstamp_us TrgID Brd Ch LG HG\n", *events]))
    assert_holds(read_spectra(tmp_path / "janus.txt")["janus[5]"], CHARGE[1::2])
    (tmp_path / "m.Spe").write_text("$SPEC_ID:\r\n\r\n$DATA:\r\n2 4\r\n  7\r\n  9\r\n  1\r\n$ROI:\r\n0\r\n")
    assert_holds(read_spectra(tmp_path / "m.Spe")["m"], np.repeat([2, 3, 4], [7, 9, 1]))


def test_pandas_and_masked_arrays():
    assert_holds(read_spectra(FRAME, cut="good")["spectrum[0]"], CHARGE[(GOOD == 1) & (CHANNEL == 0)])
    assert_holds(as_hist(FRAME.charge), CHARGE)
    assert_holds(as_hist(FRAME.charge.value_counts()), CHARGE)
    assert_holds(as_hist(FRAME.charge.astype("Int64").where(GOOD == 1)), CHARGE[GOOD == 1])
    assert_holds(as_hist(np.ma.masked_array(CHARGE, GOOD)), CHARGE[GOOD == 0])


def test_descending_axes_and_single_flow_bins():
    assert as_hist(([1, 2, 3], [9, 8, 7, 6])).values().tolist() == [3, 2, 1]
    below = bh.Histogram(bh.axis.Regular(2, 0, 2, overflow=False)).fill([-1, -1, 0.5])
    assert as_hist(below).values(flow=True).tolist() == [2, 1, 0, 0]
    backwards = bh.Histogram(bh.axis.Regular(2, 2, 0)).fill([-1, -1, 0.5])
    assert as_hist(backwards).values(flow=True).tolist() == [2, 1, 0, 0]


def test_options_that_cannot_apply(tmp_path):
    write_tree(tmp_path / "t.root", "t", {"q": CHARGE})
    with pytest.warns(IgnoredOptionWarning, match="--polarity"):
        assert_holds(read_spectra(tmp_path / "t.root", polarity=-1)["q"], CHARGE)
    for option in ({"decimal": ","}, {"channel_axis": "x"}):
        with pytest.raises(ReadError, match="does not apply"):
            read_spectra(tmp_path / "t.root", **option)

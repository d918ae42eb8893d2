"""Every row and column is used or named, and unlike groups are never summed without a question."""

import gzip

import awkward as ak
import h5py
import hist
import numpy as np
import openpyxl
import pandas as pd
import pytest
import uproot

from zfit_sipm import Calibration, Channel, ReadError, calibrate, fit, read_spectra, simulate
from zfit_sipm.channel import integers_of
from zfit_sipm.files import write_tree
from zfit_sipm.io import inspect_file
from zfit_sipm.io.faults import Question

from .test_read_root import assert_holds

CHARGE = np.rint(simulate.charges(4000, simulate.TYPICAL, seed=1)).astype(int)
COUNTS = np.bincount(CHARGE // 4)


def hdf5(frame, path):
    with h5py.File(path, "w") as file:
        file.update({name: np.array(frame[name].tolist(), "S" if name == "sensor" else None) for name in frame})


def arrays(frame):
    return {name: np.array(frame[name].tolist()) for name in frame}


WRITERS = {
    "t.csv": lambda frame, path: frame.to_csv(path, index=False),
    "t.txt.gz": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "t.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "t.parquet": lambda frame, path: frame.to_parquet(path),
    "t.h5": hdf5,
    "t.npz": lambda frame, path: np.savez(path, **arrays(frame)),
    "t.npy": lambda frame, path: np.save(path, np.rec.fromarrays(arrays(frame).values(), names=list(frame))),
    "t.root": lambda frame, path: write_tree(path, "t", {k: ak.Array(v.tolist()) for k, v in arrays(frame).items()}),
}


def notes_of(spectra):
    return " ".join(note for one in spectra.values() for note in one.metadata["notes"])


def random_table(rng, size=1500):
    """The table, and its groups of charges."""
    groups = rng.choice([1, 2, 3, 12])
    group = [np.arange(size) % groups, np.arange(size) * groups // size, rng.integers(groups, size=size)][
        rng.integers(3)
    ]
    charge = rng.choice(CHARGE, size) + rng.permutation(60 * np.arange(groups))[group]
    title, labels = [
        ("ch", group),
        ("ch", group * 1.0),
        ("pos", 7 * group + 3),
        ("bias", 54 + group / 2),
        ("sensor", np.array(list("ABCDEFGHIJKL"))[group]),
    ][rng.integers(5)]
    extras = {
        "event": np.arange(size),
        "time": np.cumsum(rng.exponential(size=size)).round(4),
        "good": rng.integers(2, size=size),
        "gate": np.full(size, 200),
        "temperature": rng.normal(21, 0.1, size).round(4),
    }
    columns = {"charge": charge, title: labels} | {name: extras[name] for name in extras if rng.random() < 0.5}
    order = rng.permutation(list(columns)).tolist()
    return pd.DataFrame({name: columns[name] for name in order}), [charge[group == one] for one in range(groups)]


@pytest.mark.parametrize("name", WRITERS)
def test_a_random_table_gives_its_spectra_or_a_question(tmp_path, name):
    for seed in range(6):
        frame, groups = random_table(np.random.default_rng([seed, list(WRITERS).index(name)]))
        WRITERS[name](frame, path := tmp_path / name)
        options, spectra = {"branch": "charge", "chunk_entries": 400}, None
        while spectra is None:
            try:
                spectra = read_spectra(path, **options)
            except Question as question:
                assert len(groups) > 1
                options |= {"kind": "events"} if "kind" in question.answers[0] else question.answers[0]
        found = sorted((np.average(h.axes[0].centers, weights=h.values()), h.sum()) for h in spectra.values())
        np.testing.assert_allclose(found, sorted((own.mean(), len(own)) for own in groups), rtol=0.02)
        for column in {"event", "time", "good", "gate", "temperature"} & set(frame):
            assert f"'{column}'" in notes_of(spectra)


def test_a_count_that_follows_the_charge_is_only_noted(tmp_path):
    write_tree(path := tmp_path / "t.root", "t", {"q": CHARGE, "truth": np.rint((CHARGE - 200) / 60).clip(0, 6)})
    assert "different 'truth' were summed" in notes_of(read_spectra(path, branch="q"))


def test_other_objects_are_named(tmp_path):
    with uproot.recreate(path := tmp_path / "t.root") as file:
        file["led"], file["dark"], file["mean"] = *[np.histogram(CHARGE, 200)] * 2, "a setting"
    assert "dark (TH1), mean (TObjString)" in notes_of(read_spectra(path, key="led"))
    assert "'mean' is a TObjString" in " ".join(inspect_file(path).notes)


def test_a_trace_is_never_fitted_as_events(tmp_path):
    rng = np.random.default_rng(0)
    trace = np.convolve(rng.poisson(0.01, 9000), np.exp(-np.arange(600) / 80), "valid")
    trace = np.rint(3 * trace) + rng.normal(0, 0.08, len(trace))  # the steps look like peaks
    np.savetxt(path := tmp_path / "t.txt", trace)
    for options in ({}, {"kind": "events"}):
        with pytest.raises(ReadError, match="follow their neighbours"):
            read_spectra(path, **options)
    assert "not_events" in fit(trace).flags
    assert fit(np.sort(CHARGE)).valid


@pytest.mark.parametrize(
    ("cut", "kept"),
    [
        ("a", [0]),
        ("!a", [2]),
        ("a != 1", [2]),
        ("a == 1 || b > 0", [0, 1]),
        ("!(a == 1 && b < 0)", [0, 1, 2]),
        ("a & 1", [0]),
    ],
)
def test_a_missing_value_fails_a_cut(cut, kept):
    frame = pd.DataFrame({"q": CHARGE[:3000], "a": [1, np.nan, 0] * 1000, "b": [0, 1, 0] * 1000})
    (found,) = read_spectra(frame, branch="q", cut=cut).values()
    assert_holds(found, CHARGE[:3000].reshape(-1, 3)[:, kept].ravel())


@pytest.mark.parametrize("name", WRITERS)
def test_rows_and_entry_numbers(tmp_path, name):
    WRITERS[name](pd.DataFrame({"event": range(1500), "charge": CHARGE[:1500]}), path := tmp_path / name)
    spectra = read_spectra(path, rows=(100, 1300), cut="Entry$ >= 500", chunk_entries=170)
    assert_holds(*spectra.values(), CHARGE[500:1300])
    assert "kept 800 of 1,200" in notes_of(spectra)
    with pytest.raises(ReadError, match="only 1,500"):
        read_spectra(path, rows=(2000, 3000))


@pytest.mark.parametrize(("row", "kept"), [(3, slice(3, None)), (3900, slice(3900))])
def test_a_damaged_line_offers_the_rows_beside_it(tmp_path, row, kept):
    lines = [f"{event},{charge}" for event, charge in enumerate(CHARGE)]
    (path := tmp_path / "t.csv").write_text("\n".join(["event,charge", *lines[:row], "7,8,9", *lines[row:]]))
    with pytest.raises(Question, match=f"line {row + 2}:.*--rows") as caught:
        read_spectra(path)
    assert_holds(*read_spectra(path, **caught.value.answers[0]).values(), CHARGE[kept])


def test_stale_rows_after_a_histogram(tmp_path):
    rows = [*enumerate(COUNTS), *((at - 0.01, 5) for at in range(len(COUNTS) - 4, len(COUNTS)))]
    np.savetxt(path := tmp_path / "h.txt", rows)
    with pytest.raises(ReadError, match=f"--rows 0 {len(COUNTS)}"):
        read_spectra(path)


def test_histograms_in_long_form_in_three_axes_and_beside_their_bins(tmp_path):
    counts = np.array([np.roll(COUNTS, 3 * channel) for channel in range(4)])
    np.savetxt(tmp_path / "h.txt", [(*place, count) for place, count in np.ndenumerate(counts)], "%d")
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["h"], file["h_bins"], file["again"] = counts, np.arange(len(COUNTS)), h5py.SoftLink("/")
    cube = hist.Hist.new.Reg(2, 0, 2).Reg(2, 0, 2).Reg(len(COUNTS), -0.5, len(COUNTS) - 0.5).Double()
    cube[...] = counts.reshape(2, 2, -1)
    with uproot.recreate(tmp_path / "h.root") as file:
        file["h"] = cube
    for name, key, last in (("h.txt", None, "h[3]"), ("h.h5", "h", "h[3]"), ("h.root", None, "h[1][1]")):
        spectra = read_spectra(tmp_path / name, key=key)
        assert list(spectra)[-1] == last
        np.testing.assert_array_equal([one.values() for one in spectra.values()], counts)


@pytest.mark.parametrize(
    ("comment", "encoding"), [("питание вкл", "cp1251"), ('"a, 4 5\nb"', "ascii"), ("é à", "latin-1")]
)
def test_comments(tmp_path, comment, encoding):
    text = "charge,comment\n" + "".join(f"{charge},{comment}\n" for charge in CHARGE)
    (path := tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert_holds(*read_spectra(path).values(), CHARGE)


def test_notes_beside_the_data(tmp_path):
    book = openpyxl.Workbook()
    for at, count in enumerate(COUNTS.tolist()):
        book.active.append([at, count, *{2: [None, "peak", 1], 3: [None, 55, 2], 4: [None, 70, 3]}.get(at, [])])
    book.save(path := tmp_path / "h.xlsx")
    np.testing.assert_array_equal(read_spectra(path)["h"].values(), COUNTS)


def test_a_position_where_no_channel_has_the_number(tmp_path):
    np.savetxt(
        path := tmp_path / "t.txt", np.c_[CHARGE, CHARGE + 5, CHARGE + 9], "%d", header="a/I:b/I:c/I", comments=""
    )
    assert_holds(*read_spectra(path, channel=2).values(), CHARGE + 9)


def test_short_rows_are_hits_and_wrapped_charges_are_negative(tmp_path):
    lengths = np.resize([0, 1, 3, 1, 0, 3], 3000)
    ak.to_parquet(ak.Array({"q": ak.unflatten(ak.unflatten(CHARGE, lengths), 3)}), tmp_path / "t.parquet")
    assert [one.metadata["entries"] for one in read_spectra(tmp_path / "t.parquet").values()] == [500, 500, 3000]
    np.save(tmp_path / "t.npy", (CHARGE - 200).astype("u4"))
    assert_holds(read_spectra(tmp_path / "t.npy")["t"], CHARGE - 200)


def test_units_are_not_mixed(tmp_path):
    for unit in ("pC", "fC"):
        pd.DataFrame({f"charge [{unit}]": CHARGE}).to_csv(tmp_path / f"{unit}.csv", index=False)
    assert read_spectra(tmp_path / "pC.csv")["pC"].axes[0].label == "charge [pC]"
    with pytest.raises(ReadError, match="in pC, and those before it in fC"):
        read_spectra(tmp_path / "*.csv", merge=True)


@pytest.mark.parametrize(("block", "cause"), [(b"7" * 2**20, "bytes in a line"), (b"7\n" * 2**19, "200 times")])
def test_compressed_input_is_judged_on_the_way(tmp_path, block, cause):
    (path := tmp_path / "t.txt.gz").write_bytes(gzip.compress(block) * 100)
    with pytest.raises(ReadError, match=cause):
        read_spectra(path)


def test_a_channel_is_a_value_that_is_stored(tmp_path):
    write_tree(
        path := tmp_path / "module3.root", "t", {"mac5": np.repeat([85, 91], 1000), "adc": CHARGE.reshape(-1, 2)}
    )
    calibrate(path, group_by="mac5", model="M1", output=tmp_path / "c.json")
    channels = [result.channel for result in Calibration.load(tmp_path / "c.json")]
    assert channels[-1] == "mac5=91/adc[1]"
    assert (channels[-1].signal, channels[-1].board, channels[-1].indices, channels[-1].tag) == (
        "adc",
        91,
        (1,),
        "module3",
    )
    assert integers_of(channels) == [(85, 0), (85, 1), (91, 0), (91, 1)]
    assert integers_of([Channel.of(f"h2_54.5V_ch{at}") for at in (3, 7)]) == [(3,), (7,)]

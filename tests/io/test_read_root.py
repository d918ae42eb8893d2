import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import awkward as ak
import hist
import numpy as np
import pytest
import uproot

from zfit_sipm import ReadError, read_spectra
from zfit_sipm.files import write_tree
from zfit_sipm.io import inspect_file

RNG = np.random.default_rng(0)
SIZE = 3000
CHARGE = RNG.poisson([100, 300, 500], (SIZE, 3)).astype(np.uint16)
BOARD = RNG.choice([85, 170], SIZE).astype(np.uint8)
HITS = RNG.random((SIZE, 3)) < 0.5
HEIGHT = RNG.poisson(2, SIZE)
PULSE = np.where(np.arange(60) >= 15, np.exp(-(np.arange(60) - 15) / 8), 0)
WAVES = np.rint(-12 * HEIGHT[:, None] * PULSE + RNG.normal(0, 1, (SIZE, 60))).astype(np.int8)


def assert_holds(spectrum, values):
    assert spectrum.values().sum() == len(values)
    np.testing.assert_array_equal(spectrum.values(), np.histogram(values, spectrum.axes[0].edges)[0])


def jagged(table):
    return ak.unflatten(table[HITS], HITS.sum(axis=1))


@pytest.fixture(params=["TTree", "RNTuple"])
def write(request, tmp_path):
    def write(name="run.root", **branches):
        if request.param == "TTree":
            write_tree(tmp_path / name, "tree", branches)
        else:
            with uproot.recreate(tmp_path / name) as file:
                file["tree"] = branches
        with uproot.open(tmp_path / name) as file:
            assert request.param in file.classname_of("tree")
        return tmp_path / name

    return write


def test_fixed_array_is_found_and_centred_on_codes(write):
    spectra = read_spectra(write(event=np.arange(SIZE), chg=CHARGE, tdc=CHARGE))
    assert list(spectra) == ["chg[0]", "chg[1]", "chg[2]"]
    assert_holds(spectra["chg[1]"], CHARGE[:, 1])
    np.testing.assert_allclose(spectra["chg[1]"].axes[0].centers, np.arange(CHARGE[:, 1].min(), CHARGE[:, 1].max() + 1))


def test_a_branch_for_each_channel(write):
    path = write(adc_1=CHARGE[:, 0], adc_10=CHARGE[:, 1], adc_2=CHARGE[:, 2], time=np.arange(SIZE))
    assert list(read_spectra(path)) == list(read_spectra(path, branch="adc_*")) == ["adc_1", "adc_2", "adc_10"]
    assert list(read_spectra(path, channel=10)) == ["adc_10"]
    assert_holds(read_spectra(path, branch="adc_1 - adc_2")["adc_1 - adc_2"], CHARGE[:, 0].astype(int) - CHARGE[:, 2])
    assert "--branch 'adc_*'" in inspect_file(path).commands[0]


@pytest.mark.parametrize(
    "cut", ["chg[0] > 100 && board == 85", "chg[0] > 100 and not board != 85", "(chg[0] - 100 > 0) & !(board > 90)"]
)
def test_cuts(write, cut):
    spectra = read_spectra(write(chg=CHARGE, board=BOARD), cut=cut, chunk_entries=700)
    assert_holds(spectra["chg[2]"], CHARGE[(CHARGE[:, 0] > 100) & (BOARD == 85), 2])


@pytest.mark.parametrize(
    "cut",
    [
        "chg[0] > 100 & board == 85",
        "__import__('os')",
        "chg.sum",
        "board ^ 2",
        "[board for _ in chg]",
        "board >",
        "1",
        "!board > 3",
        "chg[7] > 0",
        "",
    ],
)
def test_cuts_that_are_refused(write, cut):
    with pytest.raises(ReadError, match=r"run\.root"):
        read_spectra(write(chg=CHARGE, board=BOARD), cut=cut)


def test_boards_are_kept_apart_or_mentioned(write):
    path = write(chg=CHARGE, mac5=BOARD)
    spectra = read_spectra(path, group_by="mac5", cut="chg > 290")
    assert_holds(spectra["mac5=170/chg[1]"], CHARGE[(BOARD == 170) & (CHARGE[:, 1] > 290), 1])
    assert "--group-by mac5" in " ".join(read_spectra(path)["chg[0]"].metadata["notes"])


def test_jagged_hits(write):
    numbers = np.broadcast_to([7, 8, 40], CHARGE.shape)
    path = write(charge=jagged(CHARGE), channel=jagged(numbers), board=BOARD)
    assert_holds(read_spectra(path)["charge[40]"], CHARGE[HITS[:, 2], 2])
    found = read_spectra(path, cut="charge > 300 && board == 85")["charge[8]"]
    assert_holds(found, CHARGE[HITS[:, 1] & (CHARGE[:, 1] > 300) & (BOARD == 85), 1])
    unnamed = write("other.root", charge=jagged(CHARGE), pixel=jagged(numbers))
    with pytest.raises(ReadError, match="--channel-branch: pixel"):
        read_spectra(unnamed)
    assert len(read_spectra(unnamed, channel_branch="pixel")) == 3


def test_one_hit_an_entry_with_its_channel(write):
    assert_holds(read_spectra(write(Energy=CHARGE[:, 0], Channel=BOARD))["Energy[85]"], CHARGE[BOARD == 85, 0])


def test_waveforms_do_not_wrap_around(write):
    path = write(samples=ak.from_regular(WAVES), both=np.stack([WAVES, WAVES // 2], axis=1))
    expected = -WAVES[:, 14:50].sum(axis=1, dtype=int)
    assert_holds(read_spectra(path, branch="samples", window=(14, 50))["samples"], expected)
    assert_holds(read_spectra(path, branch="both", window=(14, 50))["both[0]"], expected)
    note = " ".join(read_spectra(path, branch="samples")["samples"].metadata["notes"])
    assert re.search(r"Negative pulses were summed with --window 1[34] [23]\d", note)
    with pytest.raises(ReadError, match="have 60"):
        read_spectra(path, branch="samples", window=(14, 61))


def test_waveform_baseline_short_entries_and_clipping(write):
    waves = (4000 - WAVES.astype(int)).astype(np.uint16)
    waves[0, 15:18] = 4095
    uneven = ak.concatenate([ak.from_regular(waves), ak.from_regular(waves[:1, :20])])
    found = read_spectra(write(wf=uneven), window=(14, 50), baseline=(0, 12))["wf"]
    kept = waves[(waves == 4095).sum(axis=1) < 2].astype(float)
    assert (found.metadata["nan"], found.metadata["saturated"]) == (1, SIZE - len(kept))
    assert_holds(found, kept[:, 14:50].sum(axis=1) - 36 * kept[:, :12].mean(axis=1))


def test_many_files_apart_or_summed(write, tmp_path):
    write("a1.root", q=CHARGE[:1000, 0])
    write("a2.root", q=CHARGE[1000:, 0])
    assert list(read_spectra(tmp_path / "a*.root")) == [f"{tmp_path}/a{n}.root:q" for n in (1, 2)]
    assert_holds(read_spectra(tmp_path / "a*.root", merge=True)["q"], CHARGE[:, 0])
    own = read_spectra(tmp_path / "a1.root", axis=hist.axis.Regular(4, 90, 110))["q"]
    assert (own.axes[0].size, own.sum(flow=True)) == (4, 1000)


def test_histograms_of_every_kind(tmp_path):
    one = hist.Hist(hist.axis.Variable([0, 1, 3, 7])).fill([0.5, 2, 2, 9])
    weighted = hist.Hist(hist.axis.Regular(3, 0, 3), storage=hist.storage.Weight()).fill([1, 1], weight=[2, 3])
    plane = hist.Hist(hist.axis.Regular(50, 0, 500), hist.axis.Regular(2, 3.5, 5.5)).fill([15, 25, 25], [4, 5, 5])
    with uproot.recreate(tmp_path / "h.root") as file:
        file["run 1/led on"] = 0 * one
        file["run 1/led on"] = one
        file["weighted"], file["plane"], file["title"] = weighted, plane, "not a spectrum"
        for kind in (np.int8, np.int16, np.int32, np.float32):
            file[f"types/{kind.__name__}"] = uproot.writing.identify.to_TH1x(
                None,
                "",
                np.array([0, 5, 7, 0], kind),
                12,
                12,
                12,
                0,
                0,
                None,
                uproot.writing.identify.to_TAxis("x", "", 2, 0, 2),
            )
    (path := tmp_path / "été: 1.root").write_bytes((tmp_path / "h.root").read_bytes())
    spectra = read_spectra(str(path))
    assert spectra["run 1/led on"].values(flow=True).tolist() == [0, 1, 2, 0, 1]
    assert spectra["weighted"].variances().tolist() == [0, 13, 0]
    assert [spectra[f"plane[{channel}]"].sum() for channel in (4, 5)] == [1, 2]
    assert [one.values().tolist() for one in read_spectra(path, key="types").values()] == [[5, 7]] * 4
    assert read_spectra([path, tmp_path / "h.root"], key="*led*", merge=True)["run 1/led on"].sum() == 6
    with pytest.raises(ReadError, match="--cut does not apply"):
        read_spectra(path, cut="x > 1")


def test_choices_are_listed(write):
    path = write(left=CHARGE, right=CHARGE)
    for options, listed in [
        ({}, "left, right"),
        ({"branch": "top"}, "left, right"),
        ({"key": "x"}, "tree"),
        ({"branch": "left", "channel": 9}, r"left\[2\]"),
    ]:
        with pytest.raises(ReadError, match=f"Choose from: .*{listed}"):
            read_spectra(path, **options)


def test_damaged_files_are_named(tmp_path):
    with uproot.recreate(tmp_path / "good.root") as file:
        tree = file.mktree("tree", {"q": np.int64})
        for _ in range(4):
            tree.extend({"q": RNG.poisson(100, 5000)})
    whole = (tmp_path / "good.root").read_bytes()
    with uproot.open(tmp_path / "good.root") as file:
        middle = int(file["tree"]["q"].member("fBasketSeek")[2]) + 200
    uproot.recreate(tmp_path / "open.root").close()
    cases = {
        "truncated": whole[: len(whole) // 2],
        "empty": b"",
        "not a ROOT file": b"<html>" * 200,
        "damaged": whole[:middle] + bytes(300) + whole[middle + 300 :],
        "never closed": (tmp_path / "open.root").read_bytes(),
    }
    for reason, content in cases.items():
        (tmp_path / "bad.root").write_bytes(content)
        with pytest.raises(ReadError, match=rf"bad\.root: .*{reason}"):
            read_spectra(tmp_path / "bad.root")
    with pytest.raises(ReadError, match="no such file"):
        read_spectra(tmp_path / "missing.root")


class RangeHandler(SimpleHTTPRequestHandler):
    def do_GET(self):
        with open(self.translate_path(self.path), "rb") as file:
            whole = file.read()
        start, stop = map(int, re.findall(r"\d+", self.headers.get("Range", f"0-{len(whole)}")))
        self.send_response(206 if "Range" in self.headers else 200)
        self.send_header("Content-Length", str(len(part := whole[start : stop + 1])))
        self.end_headers()
        self.wfile.write(part)


def test_a_url_on_loopback(write, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    write(q=CHARGE[:, 0])
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(RangeHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            assert_holds(read_spectra(f"http://127.0.0.1:{server.server_port}/run.root")["q"], CHARGE[:, 0])
        finally:
            server.shutdown()


def test_boards_by_channels_and_hits_of_one_sensor(write):
    path = write(adc=np.stack([CHARGE, CHARGE + 9], axis=1), hits=jagged(CHARGE), place=jagged(CHARGE % 7))
    assert_holds(read_spectra(path, branch="adc", kind="channels")["adc[1][2]"], CHARGE[:, 2] + 9)
    assert_holds(read_spectra(path, branch="hits", kind="events")["hits"], CHARGE[HITS])
    first = ak.to_numpy(ak.drop_none(ak.firsts(jagged(CHARGE))))
    assert_holds(read_spectra(path, branch="hits[0]")["hits[0]"], first)


def test_a_quiet_start_and_a_bit_mask(write):
    late = ak.unflatten(CHARGE[:, 0], np.repeat([0, 1, 2], [5000, SIZE // 3, SIZE // 3]))
    assert_holds(read_spectra(write(q=late))["q"], CHARGE[:, 0])
    assert_holds(read_spectra(write(q=CHARGE[:, 0]), branch="q & ~3")["q & ~3"], CHARGE[:, 0] // 4 * 4)


def test_names_with_brackets_and_a_file_called_http(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tree("http_run.root", "tree", {"adc[0]": CHARGE[:, 0], "adc[1]": CHARGE[:, 1]})
    assert_holds(
        read_spectra("http_run.root", branch="adc[*]", cut="adc[0] > 99")["adc[1]"], CHARGE[CHARGE[:, 0] > 99, 1]
    )


def test_a_charge_axis_in_channels(tmp_path):
    axes = hist.axis.Regular(700, -0.5, 699.5, label="Height [ch]"), hist.axis.Regular(3, 0, 3, label="Tile")
    with uproot.recreate(tmp_path / "h.root") as file:
        file["h"] = hist.Hist(*axes).fill(CHARGE.ravel(), np.tile([0, 1, 2], SIZE))
    assert_holds(read_spectra(tmp_path / "h.root")["h[2]"], CHARGE[:, 2])
    assert len(read_spectra(tmp_path / "h.root", channel_axis="x")) == 700

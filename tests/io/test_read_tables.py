import boost_histogram as bh
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zfit_sipm import ReadError, read_spectra, simulate
from zfit_sipm.io import as_hist, limits

EVENTS = np.rint(simulate.charges(3000, simulate.TYPICAL, seed=0))
COUNTS, EDGES = np.histogram(simulate.charges(200_000, simulate.TYPICAL, seed=0), np.arange(150, 650, 2.5))
CENTRES = EDGES[:-1] + 1.25


def read(folder, content, name="spectrum.txt", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    (spectrum,) = read_spectra(folder / name, **options).values()
    return spectrum


def assert_is_the_histogram(spectrum, edges=EDGES):
    np.testing.assert_array_equal(spectrum.values(), COUNTS)
    np.testing.assert_allclose(spectrum.axes[0].edges, edges)


@given(
    marks=st.sampled_from(
        [(",", "."), (";", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", ","), ("   ", "."), (", ", ".")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["Température 21,5 °C"], ["# run 7", "", "2026-01-05 10:00"]]),
    header=st.sampled_from([None, ("Channel", "Counts"), ("ADC", "N"), ("x", "y")]),
    descending=st.booleans(),
    number=st.sampled_from(["{:g}", "{:.6E}", '"{:.2f}"']),
)
def test_spelling_does_not_matter(tmp_path_factory, marks, encoding, newline, title, header, descending, number):
    separator, decimal = marks
    rows = [(number.format(x).replace(".", decimal), str(n)) for x, n in zip(CENTRES, COUNTS, strict=True)]
    lines = [*title, *map(separator.join, ([header] if header else []) + rows[:: -1 if descending else 1])]
    assert_is_the_histogram(read(tmp_path_factory.mktemp("text"), newline.join(lines).encode(encoding)))


def test_one_column_is_counts_or_events_and_says_which(tmp_path):
    counted = read(tmp_path, "\n".join(map(str, COUNTS)))
    assert_is_the_histogram(counted, np.arange(len(COUNTS) + 1) - 0.5)
    assert "one count a bin" in counted.metadata["notes"][0]
    listed = read(tmp_path, "ch9\n" + "\n".join(f"{value:.0f}" for value in EVENTS))
    assert np.array_equal(listed.values(), as_hist(EVENTS).values())
    assert "one charge an event" in listed.metadata["notes"][0]
    halves = read(tmp_path, "\n".join(f"{value / 2:.1f}".replace(".", ",") for value in EVENTS))
    np.testing.assert_allclose(halves.axes[0].edges, listed.axes[0].edges / 2)
    in_order = "\n".join(map(str, np.sort(EVENTS)))
    with pytest.raises(ReadError, match="--kind"):
        read(tmp_path, in_order)
    assert read(tmp_path, in_order, kind="events").sum() == len(EVENTS)


def test_other_arrangements(tmp_path):
    def text(*columns, header=""):
        return header + "\n".join(",".join(f"{value:g}" for value in row) for row in zip(*columns, strict=True))

    assert_is_the_histogram(read(tmp_path, text(EDGES[:-1], EDGES[1:], COUNTS)))
    assert_is_the_histogram(read(tmp_path, text(CENTRES, COUNTS, np.sqrt(COUNTS))))
    assert_is_the_histogram(read(tmp_path, text(range(len(COUNTS)), CENTRES, COUNTS, header="bin,charge,counts\n")))
    filled = COUNTS > 100
    assert read(tmp_path, text(CENTRES[filled], COUNTS[filled])).axes[0].widths == pytest.approx(2.5)
    assert read(tmp_path, text(range(3000), EVENTS)).sum() == 3000
    table = text(range(3000), EVENTS, EVENTS + 7, header="event,left,right\n")
    assert read(tmp_path, table, branch="right").axes[0].edges[0] == EVENTS.min() + 6.5


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("200;oops", "expected 2"),
        ("200", "expected 2"),
        ("200;1.234", "thousands"),
        ("200;-4", "whole count"),
        ("151.25;3", "repeated"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, cause):
    lines = ["Channel;Counts", *(f"{x};{n}" for x, n in zip(CENTRES, COUNTS, strict=True))]
    lines[20] = line
    with pytest.raises(ReadError, match=f"line 21: .*{cause}"):
        read(tmp_path, "\n".join(lines))


def test_limits_and_files_without_numbers(tmp_path):
    with (tmp_path / "huge.txt").open("wb") as file:
        file.truncate(limits.MAX_TEXT_BYTES + 1)
    with pytest.raises(ReadError, match="limit"):
        read_spectra(tmp_path / "huge.txt")
    for content, cause in [
        ("x;counts\n0;1\n1;2\n1e12;3", "limit"),
        ("", "empty"),
        ("only words", "no lines of numbers"),
        (bytes(range(256)), "neither"),
    ]:
        with pytest.raises(ReadError, match=cause):
            read(tmp_path, content)


def test_numpy_files(tmp_path):
    np.savez(tmp_path / "h.npz", edges=EDGES, counts=COUNTS)
    assert_is_the_histogram(read_spectra(tmp_path / "h.npz")["h"])
    np.save(tmp_path / "q.npy", np.column_stack([EVENTS, EVENTS]))
    assert [one.sum() for one in read_spectra(tmp_path / "q.npy").values()] == [3000, 3000]
    np.save(tmp_path / "objects.npy", np.array([{"a": 1}]), allow_pickle=True)
    with pytest.raises(ReadError, match="never unpickled"):
        read_spectra(tmp_path / "objects.npy")


def test_histograms_in_memory():
    boost = bh.Histogram(bh.axis.Variable(EDGES))
    boost.view()[...] = COUNTS
    for source in (boost, (COUNTS, EDGES)):
        assert_is_the_histogram(read_spectra(source)["spectrum"])
    assert as_hist(bh.Histogram(bh.axis.Integer(3, 6)).fill([3, 5])).axes[0].centers == pytest.approx([3, 4, 5])


def test_a_column_of_remarks_and_a_damaged_first_row(tmp_path):
    lines = ["charge,counts,remark", *(f"{x},{n},checked" for x, n in zip(CENTRES, COUNTS, strict=True))]
    assert_is_the_histogram(read(tmp_path, "\n".join(lines)))
    for cell in ("n/a", "#VALUE!", "inf"):
        with pytest.raises(ReadError, match="line 2"):
            read(tmp_path, "\n".join([lines[0], f"{cell},7,checked", *lines[2:]]))
    with pytest.raises(ReadError, match="--kind"):
        read(tmp_path, "\n".join(map(str, CENTRES)))


def table(header, *columns, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in zip(*columns, strict=True))])


def test_each_spectrum_has_its_own_axis(tmp_path):
    (tmp_path / "h.csv").write_text(table("q1,n1,q2,n2", CENTRES, COUNTS, 2 * CENTRES, COUNTS))
    first, second = read_spectra(tmp_path / "h.csv").values()
    assert_is_the_histogram(first)
    assert_is_the_histogram(second, 2 * EDGES)


def test_titles_are_only_evidence(tmp_path):
    rows = range(len(COUNTS))
    assert_is_the_histogram(read(tmp_path, table(",counts,charge", rows, COUNTS, CENTRES / 4)), EDGES / 4)
    assert_is_the_histogram(read(tmp_path, table("Charge [ADC counts],y", CENTRES, COUNTS)))
    assert_is_the_histogram(read(tmp_path, table("low edge,n", EDGES[:-1], COUNTS)))
    for header in ("event,adc_counts", ",0", "time,q\nns,pC", "Time/D:Charge/D"):
        found = read(tmp_path, table(header, range(len(EVENTS)), EVENTS))
        np.testing.assert_array_equal(found.values(), as_hist(EVENTS).values())
        assert "Not used" in found.metadata["notes"][-1]


def test_a_thousands_separator_is_asked_about(tmp_path):
    text = table("ADC\tcounts", [f"{2000 + row:,}" for row in range(len(COUNTS))], COUNTS, separator="\t")
    with pytest.raises(ReadError, match="--decimal"):
        read(tmp_path, text)
    assert_is_the_histogram(read(tmp_path, text, decimal="."), 1999.5 + np.arange(len(EDGES)))


def test_unnamed_channels_are_not_summed_in_silence(tmp_path):
    sensor = np.arange(len(EVENTS)) % 2
    text = table("tile,q", sensor, EVENTS + 40 * sensor)
    with pytest.raises(ReadError, match=r"--channel-branch tile.*--pool"):
        read(tmp_path, text)
    assert read(tmp_path, text, pool=True).sum() == len(EVENTS)


def test_counters_are_no_spectrum(tmp_path):
    with pytest.raises(ReadError, match="neither counts nor charges"):
        read(tmp_path, table("event,timestamp", range(len(EVENTS)), np.cumsum(EVENTS)))


def test_light_that_is_turned_up_over_a_low_pedestal_is_not_taken_for_counts(tmp_path):
    rng = np.random.default_rng(0)
    fired = np.concatenate([np.zeros(3), rng.poisson(0.5, 1500), rng.poisson(12, 1500)])
    np.savetxt(tmp_path / "events.txt", rng.normal(100 + 50 * fired, 4), "%d")
    with pytest.raises(ReadError, match="--kind counts or --kind events"):
        read_spectra(tmp_path / "events.txt")

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zfit_sipm import simulate
from zfit_sipm.io import as_hist
from zfit_sipm.io.binning.tally import Tally

CHARGES = simulate.charges(60_000, simulate.TYPICAL, seed=0)


@settings(max_examples=30)
@given(
    pieces=st.integers(2, 40),
    scale=st.sampled_from([1e-12, 1, 3e3, -7.0]),
    step=st.sampled_from([0, 1, 0.24]),
    ordered=st.booleans(),
)
def test_chunks_do_not_matter(pieces, scale, step, ordered):
    values = step * np.rint(CHARGES * scale / step) if step else CHARGES * scale
    tally = Tally()
    for piece in np.array_split(np.sort(values) if ordered else values, pieces):
        tally.add(piece)
    whole, chunked = as_hist(values), tally.to_hist()
    np.testing.assert_array_equal(chunked.axes[0].edges, whole.axes[0].edges)
    np.testing.assert_array_equal(chunked.values(), np.histogram(values, whole.axes[0].edges)[0])


@given(step=st.floats(0.05, 5), offset=st.floats(-1e3, 1e3), dtype=st.sampled_from([np.float32, np.float64]))
def test_quantised_values_give_no_comb(step, offset, dtype):
    codes = np.rint(CHARGES[:20_000] / step)
    found = as_hist((offset + step * codes).astype(dtype))
    np.testing.assert_array_equal(found.values(), np.bincount((codes - codes.min()).astype(int)))


@given(values=st.lists(st.floats(width=32), max_size=60))
def test_every_entry_is_counted_somewhere(values):
    found = as_hist(np.array(values, dtype=float))
    assert found.values().sum() + sum(found.metadata[name] for name in ("nan", "stray", "saturated")) == len(values)


@pytest.mark.parametrize("share", [1e-4, 0.3, 2.0])
def test_markers_and_strays_do_not_stretch_the_axis(share):
    codes, markers = np.rint(CHARGES), int(share * len(CHARGES))
    found = as_hist(np.concatenate([codes, np.full(markers, -9999), [65535, 3e9, 4.1e7, np.nan]]))
    np.testing.assert_array_equal(found.values(), as_hist(codes).values())
    assert (found.metadata["stray"], found.metadata["nan"]) == (markers + 3, 1)


def test_saturated_entries_are_not_signal():
    codes = np.rint(CHARGES)
    found = as_hist(np.minimum(codes, 511))
    assert found.metadata["saturated"] == (codes >= 511).sum()
    assert "saturated" in found.metadata["notes"][0]


@pytest.mark.parametrize("light", [0.02, 3.0])
def test_a_narrow_pedestal_is_resolved_and_kept(light):
    values = {"pedestal": 0.0, "pedestal_sigma": 0.3, "gain": 60.0, "gain_sigma": 1.0, "mean_pe": light}
    charges = simulate.charges(50_000, values, seed=1)
    assert as_hist(charges).axes[0].widths[0] < 0.3
    assert as_hist(np.rint(charges)).sum() > 49_995


def test_offsets_by_memory_cell_do_not_show():
    rng = np.random.default_rng(0)
    offsets = rng.normal(0, 9, 24).round(2)[rng.integers(0, 24, 50_000)]
    spectrum = as_hist(np.rint(rng.normal(300, 5, 50_000) + offsets) - offsets)
    np.testing.assert_allclose(spectrum.axes[0].widths, 1)
    assert np.average(spectrum.axes[0].centers, weights=spectrum.values()) == pytest.approx(300, abs=0.2)


def test_steps_that_widen_get_a_bin_each():
    edges = np.cumsum(np.repeat([0.0, 1, 2, 4], [1, 30, 20, 15]))
    counts = np.histogram(np.random.default_rng(0).uniform(0, edges[-1], 50_000), edges)[0]
    spectrum = as_hist(np.repeat((edges[1:] + edges[:-1]) / 2, counts))
    np.testing.assert_allclose(spectrum.axes[0].edges, edges)
    np.testing.assert_array_equal(spectrum.values(), counts)


def test_a_long_tail_does_not_coarsen_the_peaks_before_it():
    values = {"pedestal": 0.0, "pedestal_sigma": 0.2, "gain": 1.0, "landau_mpv": 24.0, "landau_width": 3.0}
    assert as_hist(simulate.charges(100_000, values, seed=1)).axes[0].widths.max() < 0.2


@pytest.mark.parametrize("sign", [1, -1])
def test_steps_that_widen_are_found_also_where_the_valleys_are_empty(sign):
    edges = np.cumsum(np.repeat([-25.0, 4, 8, 16], [1, 15, 20, 24]))
    values = {"pedestal": 0.0, "pedestal_sigma": 2.6, "gain": 50.0, "gain_sigma": 1.2, "mean_pe": 1.4}
    counts = np.histogram(simulate.charges(20_000, values, seed=0), edges)[0]
    assert (counts[:30] == 0).sum() > 8
    found, own = as_hist(sign * np.repeat((edges[1:] + edges[:-1]) / 2, counts)).to_numpy()
    own = (sign * own)[::sign]
    np.testing.assert_array_equal(found[found > 0][::sign], counts[counts > 0])
    filled = np.flatnonzero(found[::sign])
    np.testing.assert_allclose([own[filled], own[filled + 1]], [edges[:-1][counts > 0], edges[1:][counts > 0]])


def test_gaps_between_sharp_peaks_are_no_wider_steps():
    codes = [0, 9, 18, 27, 36, 45, 46, 54, 55, 63, 64, 65, 72, 73, 74]
    np.testing.assert_allclose(as_hist(np.repeat(codes, 100)).axes[0].widths, 1)


def test_codes_that_differ_only_by_rounding_are_one():
    rng = np.random.default_rng(0)
    traces = np.rint(rng.normal(0, 1.5, (20_000, 60)))
    traces[:, 40:] += 2 * rng.poisson(1.0, (20_000, 1))
    charges = (traces - traces[:, :40].mean(axis=1, keepdims=True))[:, 40:].sum(axis=1)
    spectrum = as_hist(charges)
    assert spectrum.sum() == pytest.approx(20_000, abs=5)
    np.testing.assert_allclose(spectrum.axes[0].widths / 0.5, np.rint(spectrum.axes[0].widths / 0.5), atol=1e-6)

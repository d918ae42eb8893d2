"""Whatever the histogram holds, a fit ends in a result or in one of the package's own errors."""

import numpy as np
import pytest

from zfit_sipm import SiPMError, fit
from zfit_sipm.results.records import from_record, to_record


def shapeless(rng):
    """Counts without a comb: a few smooth humps, slopes, spikes and cuts, on any number of bins."""
    x = np.linspace(0, 1, int(np.exp(rng.uniform(np.log(2), np.log(3000)))))
    shapes = [
        np.exp(-0.5 * ((x - rng.random()) / 10 ** rng.uniform(-3, 0)) ** 2),
        np.exp(-np.abs(x - rng.random()) * 10 ** rng.uniform(0, 2.5)),
        (x + 0.01) ** -rng.uniform(0.5, 3),
        np.abs(x - rng.random()) < rng.random(),
        np.arange(len(x)) == rng.integers(len(x)),
    ]
    chosen = [shapes[index] for index in rng.choice(len(shapes), rng.integers(1, 3))]
    density = sum(shape / (shape.sum() + 1e-300) * rng.random() for shape in chosen)
    counts = rng.poisson(density * 10 ** rng.uniform(0.5, 8))[:: rng.choice([1, -1])]
    return counts, (np.arange(len(x) + 1) - rng.choice([0, 0.5, len(x) * rng.normal()])) * 10 ** rng.uniform(-9, 6)


def outcome(seed):
    rng = np.random.default_rng(seed)
    data, options = shapeless(rng), rng.choice([{}, {}, {"model": "comb"}, {"model": "paper"}, {"trigger": "self"}])
    try:
        result = fit(data, **options)
    except SiPMError:
        return None
    assert repr(from_record(to_record(result))) == repr(result)
    assert np.isfinite(result.expected()).all()
    return result


@pytest.mark.parametrize("seed", range(30))
def test_shapeless_counts_give_no_gain(seed):
    result = outcome(seed)
    assert result is None or not result.valid

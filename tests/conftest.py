import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from zfit_sipm import simulate
from zfit_sipm.runtime import use_one_core

from .reference import GATE

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("ZFIT_DISABLE_TF_WARNINGS", "1")
for name, value in {"TF_CPP_MIN_LOG_LEVEL": "3", "TF_NUM_INTRAOP_THREADS": "1", "TF_NUM_INTEROP_THREADS": "1"}.items():
    os.environ.setdefault(name, value)
use_one_core()
gc.set_threshold(50_000)  # with TensorFlow's million objects loaded, each full collection takes half a second
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def eager():
    """Tracing takes seconds. test_operations.py and test_losses.py hold the graph to the same results."""
    import zfit

    with zfit.run.set_graph_mode(False):
        yield


@pytest.fixture(scope="session")
def data():
    if "ZFIT_SIPM_DATA" not in os.environ:
        pytest.skip("ZFIT_SIPM_DATA does not name the folder of real spectra")
    return Path(os.environ["ZFIT_SIPM_DATA"]).resolve()


@pytest.fixture(scope="session")
def spectrum():
    return simulate.spectrum(100_000, simulate.TYPICAL, seed=1, gate=GATE)


@pytest.fixture(scope="session")
def result(spectrum):
    import zfit_sipm

    return zfit_sipm.fit(spectrum, gate=GATE, model="M4")


@pytest.fixture(scope="session")
def daq_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("daq") / "run.root"
    simulate.write_daq_file(path, 20_000, channels=3, gain_scatter=0.1, seed=2, gate=GATE)
    return path


def pytest_sessionfinish():
    gc.freeze()  # pytest's last collections would take so long that xdist interrupts its worker

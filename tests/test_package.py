import subprocess
import sys

import pytest

import zfit_sipm
from zfit_sipm.errors import import_extra

PUBLIC = {
    "": "DEFAULT_GATE Calibration Channel DataError FitResult Gate IgnoredOptionWarning JointResult MissingExtraError "
    "ParameterError ReadError SiPMError bias_scan calibrate calibration compare fit fit_joint fit_staircase io model "
    "pdf plot read_spectra reco report simulate sweights",
    "calibration": "BiasScan Breakdown Calibration Comparison Law Setting apply bias_scan calibrate compare "
    "save_settings",
    "io": "as_hist as_pedestal_run inspect_file read_spectra",
    "model": "Options Spectrum afterpulse_cf afterpulse_charge_cf charge_mean charge_variance crosstalk_cf dark_cf "
    "generalized_poisson_pmf hyp1f1 negative_binomial_pmf pedestal_cf response_cf tree_pgf",
    "pdf": "BinnedSiPM SiPMCharge SiPMCluster SiPMConditional SiPMDark SiPMPeak SiPMRest SiPMSelfTriggered "
    "binned_data components upper_limits",
    "plot": "plot_comparison plot_correlation plot_distributions plot_fit plot_maps plot_scan plot_traces",
    "reco": "ChargeResponse Event EventLikelihood LightModel fit_events read_hits write_events",
    "report": "write_report",
    "simulate": "TYPICAL Events charges events spectrum write_daq_file",
    "sweights": "component_weights peak_weights posteriors weighted_hists write_friend",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names(name):
    module = getattr(zfit_sipm, name) if name else zfit_sipm
    assert sorted(module.__all__) == sorted(PUBLIC[name].split())
    assert all(hasattr(module, public) for public in module.__all__)


def run_script(script, *arguments, **options):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script, *map(str, arguments)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert run.returncode == 0, run.stderr


def test_only_the_pdfs_need_tensorflow(daq_file, tmp_path):
    script = """
import os, sys
sys.modules["tensorflow"] = sys.modules["zfit"] = None  # importing either now fails
before = dict(os.environ)
import zfit_sipm, zfit_sipm.cli
spectra = zfit_sipm.read_spectra(sys.argv[1])
result = zfit_sipm.fit(spectra["qdc[0]"])
result.sweights([260.0]), result.posteriors([260.0])
zfit_sipm.fit_joint([spectra["qdc[0]"]] * 2, model="M1")
zfit_sipm.calibrate(spectra, model="M1")
assert "scipy.signal" not in sys.modules and "matplotlib" not in sys.modules  # each would slow every start
assert dict(os.environ) == before
for command in (
    "--help",
    "simulate 53V.root --events 5000",
    "simulate 54V.root --events 5000 --set gain=80",
    "inspect 53V.root",
    "fit 53V.root --plot fit.png --output c.json",
    "scan 5*V.root --plot scan.png --report report.html --overvoltage 3",
    "compare c.json c.json --report report.html",
    "apply c.json 53V.root --output friend.root",
    "report c.json --output report.html",
):
    assert not zfit_sipm.cli.app(command.split(), standalone_mode=False)
zfit_sipm.Calibration.load("c.json")[0].plot_correlation("correlation.png")
"""
    run_script(script, daq_file, cwd=tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_fits_in_forked_children_and_in_threads_beside_a_pdf():
    script = """
import multiprocessing
from concurrent.futures import ThreadPoolExecutor
import zfit_sipm

def gain(seed):
    return zfit_sipm.fit(zfit_sipm.simulate.spectrum(20_000, zfit_sipm.simulate.TYPICAL, seed=seed)).values["gain"]

pdf = zfit_sipm.fit(zfit_sipm.simulate.spectrum(5000, zfit_sipm.simulate.TYPICAL, seed=9), model="M4").pdf
density, alone = float(pdf.pdf([260.0])[0]), list(map(gain, range(4)))
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map(gain, range(4)) == alone
with ThreadPoolExecutor(4) as pool:
    fits = [pool.submit(gain, seed) for seed in range(4)]
    while not all(fit.done() for fit in fits):
        assert float(pdf.pdf([260.0])[0]) == density
    assert [fit.result() for fit in fits] == alone
"""
    run_script(script)


def test_a_missing_extra_names_the_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(zfit_sipm.MissingExtraError, match=r"pip install 'zfit-sipm\[dask\]'"):
        import_extra("distributed", "dask")

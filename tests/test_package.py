import subprocess
import sys

import pytest

import zfit_sipm
from zfit_sipm.errors import import_extra

PUBLIC = {
    "": "DEFAULT_GATE Calibration DataError FitResult Gate JointResult MissingExtraError ParameterError ReadError "
    "SiPMError bias_scan calibrate calibration fit fit_joint io model pdf plot read_spectra "
    "reco report simulate sweights",
    "calibration": "BiasScan Breakdown Calibration bias_scan calibrate",
    "io": "as_hist inspect_file read_spectra",
    "model": "Options Spectrum afterpulse_cf afterpulse_charge_cf charge_mean charge_variance crosstalk_cf dark_cf "
    "generalized_poisson_pmf hyp1f1 negative_binomial_pmf pedestal_cf response_cf tree_pgf",
    "pdf": "BinnedSiPM SiPMCharge SiPMCluster SiPMDark SiPMPeak SiPMRest SiPMSelfTriggered binned_data components",
    "plot": "plot_correlation plot_distributions plot_fit plot_maps plot_scan",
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


def test_heavy_libraries_load_only_when_needed(daq_file):
    script = f"""
import os, sys
before = dict(os.environ)
import zfit_sipm, zfit_sipm.cli
spectrum = zfit_sipm.read_spectra({str(daq_file)!r})["qdc[0]"]
assert dict(os.environ) == before
for arguments in (["--help"], ["inspect", {str(daq_file)!r}]):
    zfit_sipm.cli.app(arguments, standalone_mode=False)
assert not {{"tensorflow", "zfit"}} & set(sys.modules)
zfit_sipm.fit(spectrum, model="M1")
assert "zfit" not in sys.modules
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_a_missing_extra_names_the_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(zfit_sipm.MissingExtraError, match=r"pip install 'zfit-sipm\[dask\]'"):
        import_extra("distributed", "dask")

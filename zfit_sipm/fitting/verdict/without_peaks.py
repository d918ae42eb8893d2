"""When a spectrum without peaks has a gain after all, because its cross-talk is known."""

from ...likelihood.goodness import is_beyond_chance
from ...results.flags import FLAGS
from ...results.result import FitResult

_FLAG = "gain_from_reference"
#: What such a fit takes from the reference, or cannot tell from the rest.
_NOT_MEASURED = ("gain_sigma", "crosstalk", "afterpulse", "afterpulse_shape", "afterpulse_recovery", "mean_dark")
_WITHOUT_PEAKS = {"unresolved_peaks", "pedestal_only", "not_converged", "useless_gain"}
_LARGEST_ERROR = 0.15  # of the gain; beyond it the likelihood is far from Gaussian
_LEAST_PULSES = 0.2  # an event, light and dark together; a skewed pedestal could pass for fewer


def lacks_only_peaks(result: FitResult) -> bool:
    return not result.valid and {flag for flag in result.flags if FLAGS[flag].spoils_gain} <= _WITHOUT_PEAKS


def accept(result: FitResult) -> bool:
    """Make a fit with a constrained cross-talk valid, if it describes the spectrum and fixes the gain."""
    values, errors = result.values, result.errors
    is_lit = values.get("mean_pe", 0.0) + values.get("mean_dark", 0.0) / 2 > _LEAST_PULSES
    is_stuck = {"gain", "pedestal_sigma"} & set(result.at_bound)
    is_good = not is_beyond_chance(result.chi2, result.ndf) and 0 < errors["gain"] < _LARGEST_ERROR * values["gain"]
    if is_stuck or not (is_lit and is_good and lacks_only_peaks(result)):
        return False
    result.flags = [flag for flag in result.flags if flag not in _WITHOUT_PEAKS]
    result.doubts |= {name: _FLAG for name in _NOT_MEASURED if name in values}
    result.limits = {}
    result.add_flags({_FLAG})
    return True

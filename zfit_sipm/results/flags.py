"""The fixed words with which a result says what is wrong with it."""

from typing import NamedTuple


class Flag(NamedTuple):
    meaning: str
    spoils_gain: bool = False


FLAGS = {
    "failed": Flag("No fit was made; the result's message says why.", True),
    "pedestal_only": Flag(
        "There is one symmetric peak: no signal, or far too much light. Check the bias, the light and the cable.", True
    ),
    "unresolved_peaks": Flag(
        "The peaks are too blurred or too uneven to fix the gain. Raise the bias, lower the light or use finer bins.",
        True,
    ),
    "few_events": Flag("There are too few events to fix the gain. Take more.", True),
    "not_converged": Flag("The fit found no minimum that matches the peaks. Give a range or start values.", True),
    "poor_fit": Flag("The model misses the shape, so the errors are too small. Plot the fit and look at the pulls."),
    "uneven_spacing": Flag(
        "The peaks' spacing changes with the charge, as in a non-linear readout. The gain is an average, and the "
        "errors are too small. Compare with a model that has +nonlinear."
    ),
    "at_bound": Flag("A parameter stopped at the end of its range. Quote it only as a limit, or hold it fixed."),
    "saturated": Flag(
        "Events pile up at the end of the ADC's or the histogram's range, or lie beyond. They were left out."
    ),
    "excluded_bins": Flag("A spike, or a peak below the pedestal, was left out. Check the readout."),
    "uncertain_numbering": Flag(
        "The wrong peak may have been taken for the pedestal: the gain is good, mean_pe and crosstalk are not. "
        "If you know the pedestal, give it (--fix pedestal=VALUE, or fixed=)."
    ),
    "assumed_gate": Flag(
        "Dark pulses were fitted with a default gate. For a true mean_dark and a dark-count rate, give yours "
        "(--gate LENGTH PRE TAU, or gate=)."
    ),
    "self_triggered": Flag("There is no pedestal peak. The spectrum was fitted above its threshold."),
    "outlier": Flag("A parameter lies far from those of the other channels. Look at this channel."),
}


def ordered(flags: set[str] | frozenset[str]) -> list[str]:
    return [name for name in FLAGS if name in flags]

"""The fixed words with which a result says what is wrong with it."""

from typing import NamedTuple


class Flag(NamedTuple):
    meaning: str
    spoils_gain: bool = False


FLAGS = {
    "failed": Flag("No fit was made; the result's message says why.", True),
    "pedestal_only": Flag("There is one peak and no signal. Check the bias, the light and the cable.", True),
    "unresolved_peaks": Flag(
        "The data show no comb of peaks that fixes the gain. Raise the bias, lower the light or use finer bins.", True
    ),
    "few_events": Flag("There are too few events to fix the gain. Take more.", True),
    "not_converged": Flag("The fit found no minimum that matches the peaks. Give a range or start values.", True),
    "poor_fit": Flag("χ²/ndf is well above 1, so the errors are too small. Look at the pulls."),
    "at_bound": Flag("A parameter stopped at a bound. Use its upper limit, or fix it."),
    "saturated": Flag("Events pile up at the end of the ADC's range, or lie beyond it. They were left out."),
    "excluded_bins": Flag("A spike, or a peak below the pedestal, was left out. Check the readout."),
    "uncertain_numbering": Flag(
        "The pedestal may be a peak off: the gain is good, mean_pe and crosstalk are not. Fix the pedestal."
    ),
    "assumed_gate": Flag("Dark counts were fitted with a default gate, so mean_dark is no rate. Give the gate."),
    "self_triggered": Flag("There is no pedestal peak. The spectrum was fitted above its threshold."),
    "outlier": Flag("A parameter lies far from those of the other channels. Look at this channel."),
}


def ordered(flags: set[str] | frozenset[str]) -> list[str]:
    return [name for name in FLAGS if name in flags]

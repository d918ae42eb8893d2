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
        "No evenly spaced peaks are clear enough to fix the gain. Raise the bias, lower the light or use finer bins.",
        True,
    ),
    "not_a_sipm": Flag(
        "No evenly spaced peaks of a SiPM's shape describe this spectrum. It may be a scintillator's or the readout's "
        "own. Check the channel, or give a range without the foreign part.",
        True,
    ),
    "no_steps": Flag(
        "The rates do not show two clear steps. Take finer thresholds, count for longer, or raise the bias.", True
    ),
    "not_events": Flag(
        "Each value follows its neighbours, as the samples of a trace do. Check the branch, and --kind.", True
    ),
    "useless_gain": Flag("The gain's error is too large for any use. Take more events, or raise the bias.", True),
    "few_events": Flag("There are too few events to fix the gain. Take more.", True),
    "missing_peak": Flag(
        "There are two peaks, but not the third that they call for. Check for a baseline that jumps between two "
        "levels, or widen the range.",
        True,
    ),
    "comb_moved": Flag("The peaks moved too far during the run for one gain to hold. Fit its parts, with --cut.", True),
    "gain_at_bound": Flag("The gain stopped at a bound that you gave. Widen the bounds.", True),
    "different_gains": Flag(
        "The spectra of a joint fit have different gains. Fit them apart, or do not share it.", True
    ),
    "biased_pulses": Flag(
        "The pulses are too crowded, or too near the noise, for their charge to be measured. Raise the bias, cool the "
        "sensor, or use light and a window.",
        True,
    ),
    "not_converged": Flag("The fit found no minimum that matches the peaks. Give a range or start values.", True),
    "poor_fit": Flag("The model misses the shape. What that could spoil is doubted; look at the pulls for the cause."),
    "no_model": Flag(
        "No law fits the peaks' heights, so there is no light or cross-talk. The gain holds. "
        "The light may be mixed, or the trigger unusual."
    ),
    "free_heights": Flag(
        "Each peak has a free height, which takes up cross-talk and whole dark pulses, so neither is measured."
    ),
    "gain_from_reference": Flag(
        "The peaks are not resolved. The gain comes from the spectrum's outline, and holds only if the cross-talk and "
        "the afterpulses are still those of the reference, or of your constraints."
    ),
    "numbered_by_reference": Flag("The spectrum alone does not show which peak is the pedestal. The reference did."),
    "numbered_by_scan": Flag("The other runs of the scan showed which peak is the pedestal, since it does not move."),
    "runs_disagree": Flag(
        "Some spectra of this joint fit, which a note names, fit clearly better alone: the sensor may have drifted. "
        "The errors include the differences."
    ),
    "rough_gain": Flag("The gain is known to no better than 5 %. Take more events, or raise the bias."),
    "unstable": Flag(
        "The gain or the pedestal moved during the run, so the values are averages. Check the bias and the baseline."
    ),
    "uneven_spacing": Flag(
        "The peaks' spacing changes with the charge, as in a non-linear readout. The gain is the spacing "
        "at nonlinearity_pivot, where it is measured best."
    ),
    "at_bound": Flag("A parameter stopped at the end of its range. Quote it only as a limit, or hold it fixed."),
    "saturated": Flag(
        "Events pile up at the end of the ADC's or the histogram's range, or lie beyond. They were left out."
    ),
    "excluded_bins": Flag("A spike, or a peak below the pedestal, was left out. Check the readout."),
    "uncertain_numbering": Flag(
        "Another peak could be the pedestal; the gain is the same either way. Give the trigger (--trigger, or "
        "trigger=) or the pedestal (--fix pedestal=VALUE, or fixed=)."
    ),
    "first_step_hidden": Flag(
        "The first step of the staircase is, or may be, more than one photoelectron. Scan down into the noise, or give "
        "the baseline (--fix pedestal=VALUE, or pedestal=)."
    ),
    "not_dark": Flag("The steps' heights are not those of dark pulses with cross-talk. Look for light."),
    "uncertain_light": Flag(
        "Another law of the light fits as well, with other values; result.show_table() lists them. Name the model, or "
        "fit two light levels jointly."
    ),
    "subtracted_charge": Flag(
        "Earlier pulses subtract charge, as under AC coupling. The dark pulses' shape is then unknown, and they pass "
        "for light. Give a run with the light off (--pedestal-run, or pedestal_run=)."
    ),
    "assumed_gate": Flag(
        "Dark pulses were fitted with a default gate. For a true mean_dark and a dark-count rate, give yours "
        "(--gate LENGTH PRE TAU, or gate=)."
    ),
    "self_triggered": Flag("There is no pedestal peak. The spectrum was fitted above its threshold."),
    "single_pulses": Flag(
        "Each entry is one pulse found in a record, so afterpulses and dark counts are measured by their times."
    ),
    "pulse_heights": Flag("Pulse heights hide most afterpulses and dark pulses, so neither is measured."),
    "dark_mismatch": Flag(
        "The valleys suggest another dark-count rate than the pulses in the traces' baselines, which give the one "
        "that is quoted. Afterpulses may pose as dark pulses; a longer --window tells them apart."
    ),
    "missed_pulses": Flag(
        "Many pulses are too near the noise, or each other, to be found. Raise the bias, or lower the noise."
    ),
    "irregular_times": Flag(
        "Dark pulses and afterpulses do not explain the pulses' times. Look for stray light, bursts or a drift."
    ),
    "flash": Flag("Most pulses come at one time, and may hold several photons. Take records without light."),
    "threshold": Flag("A threshold has removed the lowest charges. The spectrum was fitted above it."),
    "clipped": Flag("The lowest charges are all stored as one value. They were fitted as one bin."),
    "outlier": Flag("A parameter lies far from those of the other channels. Look at this channel."),
    "out_of_spec": Flag("The channel fails the specification that --require gives."),
    "spec_undecided": Flag(
        "A number that --require names is missing or doubted, or its error straddles the limit. Take more events."
    ),
}


def ordered(flags: set[str] | frozenset[str]) -> list[str]:
    return [name for name in FLAGS if name in flags]

"""A scan in sentences and tables."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np

from ...errors import listing
from ...results.display import with_error
from ..scans.breakdown import Breakdown
from ..scans.scan import BiasScan
from ..scans.settings import Setting
from .health import acceptance
from .tables import Table

MOST_IN_FULL = 4  # sensors, whose every fit and law is shown
_TITLES = {"dark_count_rate": "dark rate [Hz]"}
_FAR, _LEAST_FOR_OUTLIERS = 5.0, 8  # robust standard deviations; sensors
_LEAST_SPREADS = {"breakdown voltage": 0.1, "gain per volt": 0.03}  # V, and a share; smaller differences are no news


def middle_lines(scan: BiasScan) -> list[Breakdown]:
    """One for each sensor, at the mean temperature of its runs."""
    lines = []
    for sensor in scan.sensors.values():
        known = sensor.stated[np.isfinite(sensor.stated)]
        lines.append(sensor.breakdown(sensor.name, float(known.mean()) if len(known) else None))
    return lines


def exceptions(scan: BiasScan) -> dict[str, str]:
    """By sensor, why it wants a look."""
    lines, found = middle_lines(scan), defaultdict(list)
    for line, sensor in zip(lines, scan.sensors.values(), strict=True):
        if line.message:
            found[sensor.name].append(line.message)
        if sensor.left_out.any():
            found[sensor.name].append(f"Left out: {listing(f'{bias:g} V' for bias in sensor.biases[sensor.left_out])}.")
    if len(lines := [line for line in lines if not line.message]) >= _LEAST_FOR_OUTLIERS:
        numbers = np.array([(line.value, line.slope, line.error, line.slope_error) for line in lines]).T
        for (name, least), values, errors in zip(_LEAST_SPREADS.items(), numbers[:2], numbers[2:], strict=True):
            distances = np.abs(values - (median := np.median(values)))
            spread = max(1.4826 * np.median(distances), least * (abs(median) if name == "gain per volt" else 1))
            for at in np.flatnonzero(distances > _FAR * np.hypot(spread, errors)):
                found[lines[at].channel].append(f"Its {name} is {values[at]:.4g}; the median is {median:.4g}.")
    return {name: " ".join(reasons) for name, reasons in found.items()}


def _span(values: Sequence[float], unit: str, digits: int) -> str:
    ends = dict.fromkeys(f"{end:.{digits}f}" for end in (min(values), max(values)))
    return f"{' to '.join(ends)} {unit}"


def summary(scan: BiasScan, settings: Sequence[Setting] | None) -> list[str]:
    """The verdict first."""
    lines, slopes = middle_lines(scan), scan.temperature_slopes()
    known = [line for line in lines if not line.message]
    at = f" at {known[0].temperature:.3g} °C" if known and known[0].temperature is not None else ""
    if len(lines) == 1:
        sentences = [lines[0].message or f"Breakdown is at {with_error(lines[0].value, lines[0].error)} V{at}."]
        sentences += [f"It rises by {with_error(one.slope, one.error)} mV/K." for one in slopes]
    else:
        sentences = [f"{len(known):,} of {len(lines):,} sensors have a breakdown voltage."]
        sentences += [f"They lie from {_span([line.value for line in known], 'V', 2)}{at}."] if known else []
        sentences += [f"They rise by {_span([one.slope for one in slopes], 'mV/K', 1)}."] if slopes else []
    valid = sum(brief.valid for brief in scan.briefs)
    sentences.append(
        f"{valid:,} of {len(scan.briefs):,} spectra, from {scan.voltages.min():g} to {scan.voltages.max():g} V, have a "
        "valid gain."
    )
    if settings and len(settings) > 1 and (biases := [one.bias for one in settings if not one.message]):
        sentences.append(
            f"{len(biases):,} of {len(settings):,} biases to set were found, from {_span(biases, 'V', 2)}."
        )
    return sentences + acceptance(scan.calibration)


def runs_table(scan: BiasScan) -> Table:
    """The conditions as they were understood."""
    runs = defaultdict(list)
    for brief, bias in zip(scan.briefs, scan.voltages, strict=True):
        conditions = dict(brief.conditions)
        runs[conditions.get("temperature"), bias, conditions.get("light", "")].append(brief)
    rows = []
    for key in sorted(runs, key=lambda key: (key[0] is None, key)):
        names = dict.fromkeys(PurePath(brief.file).name or brief.channel for brief in runs[key])
        name = next(iter(names)) + (f" and {len(names) - 1:,} more" if len(names) > 1 else "")
        valid = f"{sum(brief.valid for brief in runs[key]):,} of {len(runs[key]):,}"
        rows.append([name, f"{key[1]:g}", "" if key[0] is None else f"{key[0]:.4g}", key[2], valid])
    titles = ["run", "bias [V]", "T [°C]", "light", "valid"]
    used = [at for at in range(len(titles)) if any(row[at] for row in rows)]
    remark = "If these are not the runs' conditions, give a table with --runs."
    return Table("Runs", [titles[at] for at in used], [[row[at] for at in used] for row in rows], remark, ["valid"])


def exceptions_table(scan: BiasScan) -> Table:
    return Table("Exceptions", ["sensor", "why"], [list(pair) for pair in exceptions(scan).items()])


def breakdown_table(scan: BiasScan) -> Table:
    lines, has_farads = list(scan.breakdown.values()), scan.unit_charge is not None

    def row(line: Breakdown) -> list[str]:
        pairs = [(line.value, line.error), (line.slope, line.slope_error)]
        pairs += [(1e15 * line.capacitance, 1e15 * line.capacitance_error)] if has_farads else []
        numbers = ["" if line.message else with_error(*pair) for pair in pairs]
        return [line.channel, *numbers, str(line.points), "" if line.message else f"{line.chi2:.1f}/{line.ndf}"]

    titles = ["channel", "breakdown [V]", "gain per volt", *(["cell [fF]"] if has_farads else []), "points", "χ²/ndf"]
    remark = ""
    if any(line.chi2 > 2 * line.ndf > 0 for line in lines):
        remark = "Where χ²/ndf is large, the errors have been widened for the gains' scatter and bend."
    return Table("Breakdown voltage", titles, list(map(row, lines)), remark, ["points", "χ²/ndf"])


def _mark(is_extrapolated: bool) -> str:
    return " *" if is_extrapolated else ""


def settings_table(settings: Sequence[Setting]) -> Table:
    names = [name for name in dict.fromkeys(name for one in settings for name in one.expected) if name != "efficiency"]

    def cell(setting: Setting, name: str) -> str:
        if name not in setting.expected:
            return ""
        return with_error(setting.expected[name], setting.expected_errors[name]) + _mark(name in setting.beyond)

    def row(setting: Setting) -> list[str]:
        bias = "none" if setting.message else with_error(setting.bias, setting.error) + _mark(setting.extrapolated)
        over = "" if setting.message else f"{setting.overvoltage:.2f}"
        return [setting.channel, bias, over, *(cell(setting, name) for name in names)]

    titles = ["channel", "bias [V]", "ΔV [V]", *(_TITLES.get(name, name) for name in names)]
    optional = [title for title in titles[2:] if title not in ("gain", "ΔV [V]")]
    optional += [title for title in ("ΔV [V]", "gain") if title in titles]
    remarks = (
        ["* marks an extrapolation beyond what was measured."]
        if any(one.beyond or one.extrapolated for one in settings)
        else []
    )
    reasons = defaultdict(list)
    for setting in (one for one in settings if one.message):
        reasons[setting.message].append(setting.channel)
    remarks += [f"{listing(channels, 3)}: {reason}" for reason, channels in list(reasons.items())[:MOST_IN_FULL]]
    temperatures = {one.temperature for one in settings}
    title = (
        f"Bias to set at {settings[0].temperature:.3g} °C"
        if len(temperatures) == 1 and None not in temperatures
        else "Bias to set"
    )
    return Table(title, titles, list(map(row, settings)), " ".join(remarks), optional)


def temperature_table(scan: BiasScan) -> Table:
    rows = [
        [one.channel, with_error(one.slope, one.error), str(len(one.temperatures))] for one in scan.temperature_slopes()
    ]
    return Table("Temperature", ["sensor", "breakdown's slope [mV/K]", "temperatures"], rows)


def laws_table(scan: BiasScan) -> Table:
    """It has no rows for a large detector."""
    rows = [
        [line.channel, name, law.formula, f"{law.chi2:.1f}/{law.ndf}"]
        for line in (middle_lines(scan) if len(scan.sensors) <= MOST_IN_FULL else ())
        for name, law in ({} if line.message else scan.sensors[line.channel].laws(line.temperature)).items()
    ]
    remark = "ΔV is the bias above breakdown, in V. The laws are for the runs' mean temperature."
    return Table("Laws", ["sensor", "quantity", "law", "χ²/ndf"], rows, remark, ["χ²/ndf"])

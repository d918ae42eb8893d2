"""What each kind of page shows, and in which order."""

from pathlib import Path

import jinja2
import numpy as np

from .. import __version__, plot
from ..calibration import BiasScan, Calibration, Comparison, Setting
from ..calibration.constants.briefs import dark_quantity, measured, verdict_of
from ..calibration.summaries import health, of_comparisons, of_scans
from ..calibration.summaries.layout import Positions, layout_of
from ..errors import DataError
from ..files import atomic_path, check_ending
from ..plot.traces import MOST_PANELS
from ..results import display
from .channels import channels_section
from .sections import AMBER, BLUE, GREY, RED, WELL, Page, Section, figure_section, layer, map_section, table_sections
from .sensors import sensors_section

_MAPPED = ("gain", "pedestal", "pedestal_sigma", "mean_pe", "crosstalk", "afterpulse")
_LEAST_FOR_DISTRIBUTIONS = 8  # channels
_MOST_WARNINGS = 8
_VERDICTS = {"passed": WELL, "undecided": AMBER, "failed": RED}


def _fits(calibration: Calibration, title: str) -> list[Section]:
    briefs = calibration.briefs
    first = zip(display.labels(briefs), calibration.results[: 3 * MOST_PANELS], strict=False)
    views = {label: result.traces for label, result in first if result.traces}
    return [
        channels_section(calibration, title),
        *([figure_section("Traces", plot.plot_traces(views))] if views else []),
    ]


def _problems(calibration: Calibration, title: str) -> list[Section]:
    found = health.problems(calibration.briefs)
    return [Section(title, "problems.html", found)] if found else []


def _detector_page(calibration: Calibration, positions: Positions | None) -> Page:
    briefs = calibration.briefs
    labels, states = display.labels(briefs), list(map(health.state_of, briefs))
    sections = _problems(calibration, "What needs you" if max(states) else "Remarks")
    if len(briefs) > 1:
        layers = [layer("State", states, [("well", WELL), ("look at it", AMBER), ("no valid gain", RED)])]
        if calibration.has_requirement:
            verdicts = [list(_VERDICTS).index(verdict_of(brief)) for brief in briefs]
            layers.insert(0, layer("Specification", verdicts, list(_VERDICTS.items())))
        kinds, invalid = [("doubted, a limit, or not fitted", GREY), ("no valid gain", RED)], [s // 2 for s in states]
        layers += [layer(name, invalid, kinds, measured(briefs, name)[0]) for name in (*_MAPPED, dark_quantity(briefs))]
        layers.append(layer("events", invalid, kinds, [brief.events for brief in briefs]))
        sections.insert(0, map_section(layout_of(labels, positions), labels, layers))
    sections += _fits(calibration, "Channels")
    if sum(brief.valid for brief in briefs) >= _LEAST_FOR_DISTRIBUTIONS:
        remark = "Doubted values and upper limits are left out."
        sections.append(figure_section("Distributions", plot.plot_distributions(calibration), remark))
    unread = [f"Not read: {one}" for one in calibration.refused]
    state = 2 if unread else max(states)
    return Page(
        "SiPM calibration", health.provenance(calibration), state, health.summary(calibration), unread, sections
    )


def _scan_map(scan: BiasScan, positions: Positions | None, settings: list[Setting] | None) -> Section:
    lines, names, odd = of_scans.middle_lines(scan), list(scan.sensors), of_scans.exceptions(scan)
    failed, kinds = [int(bool(line.message)) for line in lines], [("", GREY), ("no breakdown voltage", RED)]
    slopes = {one.channel: one.slope for one in scan.temperature_slopes()}
    values = {"Breakdown [V]": [line.value for line in lines], "Gain per volt": [line.slope for line in lines]}
    if slopes:
        values["Breakdown's slope [mV/K]"] = [slopes.get(name, np.nan) for name in names]
    if settings and len(settings) == len(names):
        values["Bias to set [V]"] = [one.bias for one in settings]
    layers = [layer(title, failed, kinds, np.array(own)) for title, own in values.items()]
    states = [2 if line.message else int(line.channel in odd) for line in lines]
    layers.append(layer("State", states, [("well", WELL), ("look at it", AMBER), ("no breakdown voltage", RED)]))
    return map_section(layout_of(names, positions), names, layers, "sensor")


def _scan_page(scan: BiasScan, positions: Positions | None, settings: list[Setting] | None) -> Page:
    calibration, is_many = scan.calibration, len(scan.sensors) > 1
    sections = (
        [_scan_map(scan, positions, settings)] if len(scan.sensors) >= _LEAST_FOR_DISTRIBUTIONS or positions else []
    )
    sections += [sensors_section(scan)] if is_many else []
    tables = [of_scans.exceptions_table(scan)] if is_many else []
    tables += [of_scans.settings_table(settings)] if settings else []
    sections += table_sections([*tables, of_scans.breakdown_table(scan), of_scans.temperature_table(scan)])
    remark = "Lines are the laws; open triangles are upper limits; doubted values are left out."
    sections.append(figure_section("Against the bias", plot.plot_scan(scan), remark))
    sections += table_sections([of_scans.laws_table(scan), of_scans.runs_table(scan)])
    sections += [*_problems(calibration, "Flags"), *_fits(calibration, "Fits")]
    state = int(bool(scan.notes or of_scans.exceptions(scan)) or not all(brief.valid for brief in scan.briefs))
    if calibration.refused or any(sensor.fault for sensor in scan.sensors.values()):
        state = 2
    warnings = [*(f"Not read: {one}" for one in calibration.refused), *scan.notes[:_MOST_WARNINGS]]
    summary = of_scans.summary(scan, settings)
    return Page("SiPM bias scan", health.provenance(calibration), state, summary, warnings, sections)


def _comparison_page(comparison: Comparison, positions: Positions | None) -> Page:
    channels = comparison.channels
    kinds = [("as before", WELL), ("moved", AMBER), ("died", RED), ("came back", BLUE), ("missing or new", GREY)]
    classes = dict.fromkeys(channels, 0) | dict.fromkeys(comparison.changed, 1)
    events = [(one.run, one.channel, 4) for one in (*comparison.missing, *comparison.added)]
    events += [
        (one.run, one.channel, kind) for kind, own in ((2, comparison.died), (3, comparison.recovered)) for one in own
    ]
    unknown = np.isnan(comparison.values["gain"]).all(axis=0)
    classes |= {channel: 5 for channel, is_unknown in zip(channels, unknown, strict=True) if is_unknown}
    classes |= {channel: kind for _, channel, kind in sorted(events)}
    relative = comparison.relative()[0]
    change = 100 * np.expm1(relative[-1] - relative[0])
    layers = [layer("State", list(classes.values()), [*kinds, ("never valid", "#555555")])]
    layers.append(layer("Gain against the common shift [%]", [0] * len(channels), [("not compared", GREY)], change))
    sections = table_sections(of_comparisons.tables(comparison))
    if len(channels) > 1:
        sections.insert(0, map_section(layout_of(channels, positions), channels, layers))
    sections.insert(len(sections) - 1, figure_section("Gains", plot.plot_comparison(comparison)))
    state = 2 if comparison.died or comparison.missing else int(bool(comparison.moves))
    about = [f"{len(comparison.runs)} runs", f"{len(channels):,} channels", f"zfit-sipm {__version__}"]
    return Page("SiPM comparison", about, state, of_comparisons.summary(comparison), comparison.notes, sections)


def write_report(
    source: Calibration | BiasScan | Comparison,
    path: str | Path,
    *,
    positions: Positions | None = None,
    settings: list[Setting] | None = None,
) -> None:
    """Write the page. It needs no network and no other file, so it can be mailed.

    Args:
        source: What to report on.
        path: The HTML file.
        positions: For the map, each channel's ``(x, y)`` by its name, its number or ``(board, number)``,
            as a mapping or a CSV file.
        settings: Of a scan, from :meth:`BiasScan.settings`.
    """
    check_ending(path, "report")
    if isinstance(source, Comparison):
        page = _comparison_page(source, positions)
    elif isinstance(source, BiasScan):
        page = _scan_page(source, positions, settings)
    elif not len(source):
        raise DataError("The calibration has no results, so there is nothing to report.")
    else:
        page = _detector_page(source, positions)
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", errors="replace") as file:
        file.writelines(environment.get_template("base.html").generate(page._asdict()))

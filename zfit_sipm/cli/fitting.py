"""The commands that make fits: fit and scan."""

import re
import sys
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import typer

from ..errors import ParameterError
from ..files import check_outputs
from ..gate import Gate
from ..progress import progress_bar
from . import options as o
from .help import Command

_MOST_PLOTS = 200
_OF_STORED_FITS = ("files", "unit_charge", "require", "output", "report", "positions", "plot", "as_json", "jobs")
_OF_A_SCAN = ("runs", "bias_column", "target_gain", "overvoltage", "temperature", "settings_file")


def _axis(bins: tuple[int, float, float] | None) -> Any:
    import hist

    from ..io.limits import MAX_BINS

    if bins and not (0 < bins[0] <= MAX_BINS and -float("inf") < bins[1] < bins[2] < float("inf")):
        raise ParameterError(f"Cannot make the bins {bins}. Give up to {MAX_BINS:,} bins, and LOW < HIGH.")
    return bins and hist.axis.Regular(*bins)


def _plot_fits(calibration: Any, path: Path) -> list[Path]:
    from ..plot import plot_traces
    from ..results.display import labels

    named = zip(calibration, labels(calibration.briefs), strict=True)
    fitted = list(islice((pair for pair in named if pair[0].window or pair[0].staircase), _MOST_PLOTS + 1))
    if len(fitted) > _MOST_PLOTS:
        print(f"Only the first {_MOST_PLOTS} fits are plotted. --report shows them all.", file=sys.stderr)
    paths: list[Path] = []
    with progress_bar("Plotting", min(len(fitted), _MOST_PLOTS)) as advance:
        for result, label in fitted[:_MOST_PLOTS]:
            name = re.sub(r"[^\w.]+", "_", label).strip("_")[-100:]
            target = path.with_stem(f"{path.stem}_{name}") if len(calibration) > 1 else path
            while target in paths:
                target = target.with_stem(f"{target.stem}_")
            replace(result, channel=label).plot(target)
            paths.append(target)
            if result.traces:
                paths.append(target.with_stem(f"{target.stem}_traces"))
                plot_traces({label: result.traces}, paths[-1])
            advance(1)
    return paths


def _refuse_to_fit_again(context: typer.Context) -> None:
    if len(context.params["files"]) > 1:
        raise ParameterError("Give one stored scan, or the files of the runs.")
    for option in context.command.params:
        is_given = context.params[option.name or ""] not in (None, False, (), [], "auto")
        if is_given and option.name not in (*_OF_A_SCAN, *_OF_STORED_FITS):
            raise ParameterError(f"A stored scan is not fitted again, so {option.opts[0]} has no effect. Leave it out.")


class WithoutScanOptions(Command):
    """``fit`` and ``scan`` share their options, but some are of use only in a scan."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for option in self.params:
            if option.name in _OF_A_SCAN:
                option.hidden = True  # type: ignore[attr-defined]


def fit(
    context: typer.Context,
    files: o.Files,
    key: o.Key = None,
    branch: o.Branch = None,
    channel: o.Channel = None,
    cut: o.Cut = None,
    rows: o.Rows = None,
    channel_branch: o.ChannelBranch = None,
    group_by: o.GroupBy = None,
    merge: o.Merge = False,
    pool: o.Pool = False,
    bins: o.Bins = None,
    kind: o.Kind = None,
    channel_axis: o.ChannelAxis = None,
    decimal: o.Decimal = None,
    window: o.Window = None,
    baseline: o.Baseline = None,
    polarity: o.Polarity = None,
    sample_time: o.SampleTime = None,
    record_length: o.RecordLength = None,
    gate: o.GateTimes = None,
    trigger: o.Trigger = None,
    signal: o.Signal = None,
    pedestal_run: o.PedestalRun = None,
    cells: o.Cells = None,
    unit_charge: o.UnitCharge = None,
    reference: o.Reference = None,
    model: o.Model = "auto",
    joint: o.Joint = False,
    fit_range: o.Range = None,
    underflow: o.Underflow = False,
    fix: o.Fix = None,
    start: o.Start = None,
    photoelectrons: o.Photoelectrons = None,
    runs: o.Runs = None,
    bias_column: o.BiasColumn = None,
    target_gain: o.TargetGain = None,
    overvoltage: o.Overvoltage = None,
    temperature: o.Temperature = None,
    settings_file: o.SettingsFile = None,
    output: o.Output = None,
    report: o.Report = None,
    positions: o.Positions = None,
    plot: o.Plot = None,
    as_json: o.Json = False,
    require: o.Require = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
) -> None:
    from ..calibration import bias_scan, calibrate, save_settings
    from ..calibration.stored.document import is_calibration
    from ..calibration.summaries.layout import read_positions
    from ..io.reading import expand
    from . import printing

    is_scan = context.info_name == "scan"
    for option in context.command.params:
        if not is_scan and option.name in _OF_A_SCAN and context.params[option.name] is not None:
            raise ParameterError(f"{option.opts[0]} is for a bias scan. Use zfit-sipm scan.")
    has_target = o.has_target(target_gain, overvoltage, temperature, settings_file)
    if is_scan and is_calibration(files[0]):
        _refuse_to_fit_again(context)
    o.check_positions(positions, report)
    outputs = [(path, "calibration") for path in output or ()]
    outputs += [(path, kind) for path, kind in ((settings_file, "table"), (report, "report"), (plot, "figure")) if path]
    check_outputs(outputs, [*expand([*files, *(pedestal_run or ())]), *filter(None, (runs, reference, positions))])
    places, written = positions and read_positions(positions), [path for path, _ in outputs]
    settings: dict[str, Any] = {
        "key": key,
        "branch": branch or None,
        "channel": channel or None,
        "cut": cut,
        "rows": rows,
        "kind": kind,
        "merge": merge,
        "pool": pool,
        "channel_axis": channel_axis,
        "decimal": decimal,
        "window": window,
        "baseline": baseline,
        "polarity": polarity,
        "sample_time": sample_time,
        "record_length": record_length,
        "axis": _axis(bins),
        "channel_branch": channel_branch,
        "group_by": group_by,
        "gate": gate and Gate(*gate),
        "model": model,
        "trigger": trigger,
        "signal": signal,
        "pedestal_run": pedestal_run or None,
        "cells": cells,
        "range": fit_range,
        "underflow": underflow,
        "fixed": o.assignments(fix),
        "start": o.assignments(start),
        "jobs": jobs,
        "client": scheduler,
        "output": output[0] if output else None,
        "joint": joint,
        "reference": reference,
        "unit_charge": unit_charge,
        "photoelectrons": photoelectrons,
        "require": require,
        "on_disk": True,
    }
    try:
        scan = bias_scan(files, runs=runs, bias_column=bias_column, **settings) if is_scan else None
        calibration = scan.calibration if scan else calibrate(files, **settings)
    except (KeyboardInterrupt, SystemExit):
        advice = "Run the same command again to resume." if output else "With --output, a run can be resumed."
        print(f"Interrupted. {advice}", file=sys.stderr)
        raise
    if calibration.resumed:
        print(f"Resumed: {calibration.resumed:,} of {len(calibration):,} channels were fitted before.", file=sys.stderr)
    for path in (output or [])[1:]:
        calibration.save(path)
    biases = (
        scan.settings(target_gain=target_gain, overvoltage=overvoltage, temperature=temperature)
        if scan and has_target
        else None
    )
    if biases and settings_file:
        save_settings(biases, settings_file)
    printing.print_results(calibration, scan, biases, as_json)
    if report:
        from ..report import write_report

        write_report(scan or calibration, report, positions=places, settings=biases)
    if plot and scan:
        scan.plot(plot)
    elif plot:
        written[-1:] = _plot_fits(calibration, plot)
    printing.print_written(written)
    for message in calibration.refused:
        printing.say(f"Error: {message}", file=sys.stderr)
    raise typer.Exit(2 if calibration.refused else 0)

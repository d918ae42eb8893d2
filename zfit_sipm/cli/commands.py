"""The commands: inspect, fit, scan and simulate."""

import os
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from .. import __version__
from ..errors import ParameterError
from ..files import check_writable
from ..gate import DEFAULT_GATE, Gate
from ..progress import progress_bar
from ..runtime import use_one_core
from . import options as o

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
_MOST_PLOTS = 200


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Fit the charge spectra of silicon photomultipliers. Start with: zfit-sipm inspect FILE"""
    os.environ.setdefault("MPLBACKEND", "agg")
    use_one_core()


@app.command()
def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE")],
    as_json: o.Json = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw the waveforms with their window.")] = None,
) -> None:
    """Show what a file holds, and the command that would fit it."""
    from ..io import inspect_file
    from . import printing

    found = inspect_file(file)
    if as_json:
        printing.print_json({name: value for name, value in vars(found).items() if name != "traces"})
    else:
        printing.print_inspection(found)
    if plot:
        from ..plot import plot_traces

        check_writable(plot, [file])
        plot_traces(found.traces, plot)
        print("Wrote", plot, file=sys.stderr)


def _axis(bins: tuple[int, float, float] | None) -> Any:
    import hist

    from ..io.limits import MAX_BINS

    if bins and not (0 < bins[0] <= MAX_BINS and -float("inf") < bins[1] < bins[2] < float("inf")):
        raise ParameterError(f"Cannot make the bins {bins}. Give up to {MAX_BINS:,} bins, and LOW < HIGH.")
    return bins and hist.axis.Regular(*bins)


def _plot_fits(calibration: Any, path: Path) -> list[Path]:
    from ..plot import plot_traces
    from ..results.display import labels

    fitted = [pair for pair in zip(calibration, labels(calibration.results), strict=True) if pair[0].window]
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


class _WithoutRuns(TyperCommand):
    """``fit`` and ``scan`` share their options, but only a scan has a table of runs."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for option in self.params:
            if option.name in ("runs", "bias_column"):
                option.hidden = True  # type: ignore[attr-defined]


@app.command("scan", help="Fit spectra taken at several voltages, and find each channel's breakdown voltage.")
@app.command("fit", help="Fit the spectrum of every channel in the files.", cls=_WithoutRuns)
def _fit(
    context: typer.Context,
    files: o.Files,
    key: o.Key = None,
    branch: o.Branch = None,
    channel: o.Channel = None,
    window: o.Window = None,
    baseline: o.Baseline = None,
    polarity: o.Polarity = None,
    sample_time: o.SampleTime = None,
    record_length: o.RecordLength = None,
    cut: o.Cut = None,
    channel_branch: o.ChannelBranch = None,
    group_by: o.GroupBy = None,
    kind: o.Kind = None,
    bins: o.Bins = None,
    merge: o.Merge = False,
    pool: o.Pool = False,
    channel_axis: o.ChannelAxis = None,
    decimal: o.Decimal = None,
    runs: o.Runs = None,
    bias_column: o.BiasColumn = None,
    gate: o.GateTimes = None,
    model: o.Model = "auto",
    trigger: o.Trigger = None,
    cells: o.Cells = None,
    fit_range: o.Range = None,
    underflow: o.Underflow = False,
    fix: o.Fix = None,
    start: o.Start = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    output: o.Output = None,
    report: o.Report = None,
    plot: o.Plot = None,
    as_json: o.Json = False,
) -> None:
    from ..calibration import bias_scan, calibrate
    from ..io.reading import expand
    from . import printing

    if (runs or bias_column) and context.info_name != "scan":
        raise ParameterError("--runs gives the voltages of a bias scan. Use zfit-sipm scan.")
    written = [path for path in (*(output or ()), report, plot) if path]
    inputs = expand(files) + ([str(runs)] if runs else [])
    for path in written:
        check_writable(path, inputs)
    settings: dict[str, Any] = {
        "key": key,
        "branch": branch or None,
        "channel": channel or None,
        "cut": cut,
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
        "cells": cells,
        "range": fit_range,
        "underflow": underflow,
        "fixed": o.assignments(fix),
        "start": o.assignments(start),
        "jobs": jobs,
        "client": scheduler,
        "output": output[0] if output else None,
    }
    try:
        scan = bias_scan(files, runs=runs, bias_column=bias_column, **settings) if context.info_name == "scan" else None
        calibration = scan.calibration if scan else calibrate(files, **settings)
    except KeyboardInterrupt:
        advice = "Run the same command again to resume." if output else "With --output, a run can be resumed."
        print(f"Interrupted. {advice}", file=sys.stderr)
        raise typer.Exit(130) from None
    printing.print_results(calibration, scan, as_json)

    for path in (output or [])[1:]:
        calibration.save(path)
    if report:
        from ..report import write_report

        write_report(scan or calibration, report)
    if plot and scan:
        scan.plot(plot)
    elif plot:
        written[-1:] = _plot_fits(calibration, plot)
    if written:
        print("Wrote", *written[:6], *[f"and {len(written) - 6} more"] * (len(written) > 6), file=sys.stderr)
    for message in calibration.refused:
        print(f"Error: {message}", file=sys.stderr)
    raise typer.Exit(2 if calibration.refused else 0)


@app.command()
def simulate(
    file: Annotated[Path, typer.Argument(metavar="FILE.root")],
    events: Annotated[int, typer.Option(help="The number of events.")] = 100_000,
    channels: Annotated[int, typer.Option(help="The number of channels.")] = 1,
    values: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A parameter, such as gain=60; repeatable.")
    ] = None,
    gate: o.GateTimes = None,
    gain_scatter: Annotated[float, typer.Option(min=0, help="The gain's relative spread between channels.")] = 0.0,
    bare_dark: Annotated[
        bool, typer.Option("--bare-dark", help="Dark pulses of exactly one gain, as in the paper.")
    ] = False,
    negative: Annotated[bool, typer.Option("--negative", help="Avalanches lower the charge.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="The random seed.")] = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
    as_json: o.Json = False,
) -> None:
    """Write a DAQ-like ROOT file, simulated avalanche by avalanche."""
    from ..simulate import TYPICAL, write_daq_file
    from . import printing

    if file.is_file() and file.stat().st_size and not overwrite:
        raise ParameterError(f"{file} exists. Choose another name, or give --overwrite.")
    chosen, times = TYPICAL | o.assignments(values), Gate(*gate) if gate else DEFAULT_GATE
    truth = write_daq_file(
        file,
        events,
        chosen,
        channels=channels,
        gain_scatter=gain_scatter,
        seed=seed,
        gate=times,
        dark_clusters=not bare_dark,
        polarity=-1 if negative else 1,
    )
    if as_json:
        printing.print_json({"file": str(file), "gate": vars(times), "truth": truth})
        return
    names = "qdc[0]" if channels == 1 else f"qdc[0] to qdc[{channels - 1}]"
    print(f"Wrote {events:,} events to {file}, as {names} in the tree 'tree'.")
    print("Truth:", ", ".join(f"{name}={value:g}" for name, value in chosen.items()))
    print(f"Fit it with: zfit-sipm fit {file} --gate {times.length:g} {times.pre:g} {times.tau:g}")

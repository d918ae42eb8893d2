"""The commands that work on stored calibrations."""

import math
import shlex
from pathlib import Path
from typing import Annotated

import typer

from ..errors import ParameterError, listing
from ..files import check_outputs
from . import options as o

Stored = Annotated[Path, typer.Argument(metavar="CALIBRATION", help="A file that --output has written.")]


def describe(file: str, as_json: bool) -> None:
    """What ``inspect`` says of a calibration."""
    from ..calibration import Calibration
    from ..calibration.summaries import health
    from . import printing

    calibration = Calibration.load(file, on_disk=True)
    command = shlex.join(["zfit-sipm", "report", file, "--output", str(Path(file).with_suffix(".html"))])
    if as_json:
        notes = [*health.provenance(calibration), *health.summary(calibration)]
        objects = [(brief.channel, "result", " ".join(brief.flags)) for brief in calibration.briefs]
        printing.print_json({"file": file, "objects": objects, "commands": [command], "notes": notes})
        return
    printing.say(f"A calibration of {len(calibration):,} spectra")
    printing.print_health(calibration)
    printing.say("", "See it with:", f"  {command}")


def compare(
    files: Annotated[list[str], typer.Argument(metavar="CALIBRATION", help="Two or more, the oldest first.")],
    report: o.Report = None,
    positions: o.Positions = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="A figure.", rich_help_panel="Output")] = None,
    as_json: o.Json = False,
) -> None:
    """Find the common shift between calibrations, and the channels that moved, died or came back."""
    from .. import calibration
    from ..io.reading import expand
    from . import printing

    paths = [path for pattern in files for path in expand(pattern)]
    check_outputs([(report, "report"), (plot, "figure")], [*paths, *filter(None, [positions])])
    o.check_positions(positions, report)
    comparison = calibration.compare(paths)
    printing.print_comparison(comparison, as_json)
    if report:
        from ..report import write_report

        write_report(comparison, report, positions=positions)
    if plot:
        from ..plot import plot_comparison

        plot_comparison(comparison, plot)
    printing.print_written(list(filter(None, [report, plot])))


def apply(
    stored: Stored,
    file: Annotated[str, typer.Argument(metavar="FILE", help="The events.")],
    output: Annotated[Path, typer.Option(metavar="FRIEND.root", help="The friend tree's file.", show_default=False)],
    key: o.Key = None,
    branch: o.Branch = None,
    channel_branch: o.ChannelBranch = None,
    group_by: o.GroupBy = None,
    kind: o.Kind = None,
    cut: o.Cut = None,
    bias: Annotated[float | None, typer.Option(metavar="V", help="The file's bias. It needs a stored scan.")] = None,
    temperature: Annotated[float | None, typer.Option(metavar="CELSIUS", help="The same for its temperature.")] = None,
    fill: Annotated[float, typer.Option(metavar="VALUE", help="What to write where there is no number.")] = math.nan,
    delay: Annotated[int | None, typer.Option(metavar="SAMPLES", help="Move the traces' windows later.")] = None,
    as_json: o.Json = False,
) -> None:
    """Write a file's charges in photoelectrons, as a friend tree. It is read as the calibrated files were."""
    from .. import calibration
    from ..calibration.applying.friend import TREE
    from . import printing

    reading = {"key": key, "branch": branch or None, "channel_branch": channel_branch, "group_by": group_by}
    applied = calibration.apply(
        stored, file, output, cut=cut, bias=bias, temperature=temperature, fill=fill, delay=delay, kind=kind, **reading
    )
    if as_json:
        printing.print_json({"tree": TREE, **vars(applied)})
    else:
        printing.say(f"The tree '{TREE}' has {applied.entries:,} entries of {listing(applied.branches, 6)}.")
        printing.say(
            f"Converted: {len(applied.converted):,} of {len(applied.converted + applied.unusable):,} channels."
        )
        if applied.unusable:
            printing.say(f"No valid gain or no trusted pedestal, so {fill:g}: {listing(applied.unusable, 12)}.")
        printing.say(*applied.notes)
    printing.print_written([output])


def export(
    stored: Stored,
    output: Annotated[Path, typer.Option(metavar="FILE.json", help="The correction set.", show_default=False)],
) -> None:
    """Write the constants as correctionlib's JSON, for C++ and Python."""
    from ..calibration import Calibration
    from . import printing

    check_outputs([(output, "correction set")], [stored])
    Calibration.load(stored, on_disk=True).to_correctionlib(output)
    printing.print_written([output])


def report(
    stored: Stored,
    output: Annotated[Path, typer.Option(metavar="FILE.html", help="The page.", show_default=False)],
    positions: o.Positions = None,
    target_gain: o.TargetGain = None,
    overvoltage: o.Overvoltage = None,
    temperature: o.Temperature = None,
) -> None:
    """Write the HTML report of a stored calibration or scan."""
    from ..calibration import Calibration
    from ..calibration.scans.scan import as_scan
    from ..report import write_report
    from . import printing

    check_outputs([(output, "report")], list(filter(None, [stored, positions])))
    calibration = Calibration.load(stored, on_disk=True)
    scan, has_target = as_scan(calibration), o.has_target(target_gain, overvoltage, temperature)
    if has_target and not scan:
        raise ParameterError(f"{stored} is no bias scan, so it gives no bias. Leave the option out.")
    settings = (
        scan.settings(target_gain=target_gain, overvoltage=overvoltage, temperature=temperature)
        if scan and has_target
        else None
    )
    write_report(scan or calibration, output, positions=positions, settings=settings)
    printing.print_written([output])

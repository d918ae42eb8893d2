"""The options that the commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import ParameterError


def _option(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


Files = Annotated[list[str], typer.Argument(help="Files of any supported format, globs or URLs.", metavar="FILE")]

Key = Annotated[str | None, _option("What to read", "The tree, histogram, array or sheet; * matches.", "NAME")]
Branch = Annotated[
    list[str] | None, _option("What to read", "The branch, column, pattern or formula of the charge.", "NAME")
]
Channel = Annotated[list[str] | None, _option("What to read", "Only this channel, by number or name; repeatable.", "N")]
Window = Annotated[tuple[int, int] | None, _option("Waveforms", "Sum these samples; by default chosen.", "START STOP")]
Baseline = Annotated[tuple[int, int] | None, _option("Waveforms", "Subtract these samples' mean.", "START STOP")]
SampleTime = Annotated[float | None, _option("Waveforms", "The ns between two samples of a waveform.", "NS")]
RecordLength = Annotated[int | None, _option("Waveforms", "The samples a trace, in a file that does not say.", "N")]
Polarity = Annotated[int | None, _option("Waveforms", "The sign of a waveform's pulses, 1 or -1.", "SIGN")]
Cut = Annotated[str | None, _option("What to read", "Keep the entries for which this is true.", "EXPR")]
Rows = Annotated[tuple[int, int] | None, _option("What to read", "Only these rows or entries, from 0.", "FIRST STOP")]
ChannelBranch = Annotated[str | None, _option("What to read", "The branch with each hit's channel number.", "NAME")]
GroupBy = Annotated[str | None, _option("What to read", "Keep this branch's values, such as boards, apart.", "NAME")]
Kind = Annotated[
    str | None, _option("If the reader asks", "counts, events, channels, waveform, pulses or staircase.", "KIND")
]
Bins = Annotated[tuple[int, float, float] | None, _option("What to read", "Your own axis for events.", "N LOW HIGH")]
Pool = Annotated[bool, _option("What to read", "Put all channels, or all hits, in one spectrum.", None, "--pool")]
ChannelAxis = Annotated[
    str | None, _option("If the reader asks", "The axis of a TH2 that numbers the channels.", "x|y")
]
Decimal = Annotated[str | None, _option("If the reader asks", "The decimal mark of a text file.", ".|,")]
BiasColumn = Annotated[str | None, _option("Bias scan", "In a doubt: the table's column of the bias.", "NAME")]
Merge = Annotated[bool, _option("What to read", "Sum the files into one run.", None, "--merge")]

GateTimes = Annotated[
    tuple[float, float, float] | None,
    _option(
        "What you know",
        "In ns: the gate, the time before it in which dark pulses count, and a pulse's decay time.",
        "LENGTH PRE TAU",
    ),
]
Model = Annotated[str, _option("Fitting", "auto (the default), paper, comb, M1 … M4, or e.g. M4+clusters.", "NAME")]
Trigger = Annotated[
    str | None, _option("What you know", "external, self or threshold; by default it is found.", "KIND")
]
Signal = Annotated[
    str | None, _option("What you know", "charge, or height for pulse heights; by default it is found.", "KIND")
]
PedestalRun = Annotated[
    list[str] | None, _option("What you know", "The same channels with the light off; repeatable.", "FILE")
]
Cells = Annotated[
    int | None, _option("What you know", "The sensor's microcells, if they are few enough to saturate.", "N")
]
Range = Annotated[tuple[float, float] | None, _option("Fitting", "Fit only these charges.", "LOW HIGH", "--range")]
Underflow = Annotated[bool, _option("Fitting", "Count the events below the range as one bin.", None, "--underflow")]
Fix = Annotated[list[str] | None, _option("Fitting", "Hold a parameter; repeatable.", "NAME=VALUE")]
Start = Annotated[list[str] | None, _option("Fitting", "A start value; repeatable.", "NAME=VALUE")]
Jobs = Annotated[int | None, _option("Many channels", "Local processes; by default all cores.", "N")]
Scheduler = Annotated[str | None, _option("Many channels", "Run on this Dask scheduler.", "ADDRESS")]

Output = Annotated[
    list[Path] | None, _option("Output", "A calibration file (.json) or a table (.csv, .root); repeatable.", "FILE")
]
Report = Annotated[Path | None, _option("Output", "A self-contained HTML report.", "FILE.html")]
Plot = Annotated[Path | None, _option("Output", "A figure: of each fit, or of the scan.", "FILE.png")]
Json = Annotated[bool, _option("Output", "Print one JSON document instead of tables.", None, "--json")]
Runs = Annotated[
    Path | None,
    _option("Bias scan", "A line a run: its file, key or number, its bias, and perhaps its temperature.", "TABLE.csv"),
]
Joint = Annotated[bool, _option("Fitting", "Fit each channel's light levels and dark run together.", None, "--joint")]
Reference = Annotated[
    Path | None,
    _option("What you know", "An earlier calibration: a quicker start, and help for weak spectra.", "FILE.json"),
]
UnitCharge = Annotated[
    float | None, _option("What you know", "The sensor's charge for one unit of the file.", "COULOMB")
]
TargetGain = Annotated[float | None, _option("Bias scan", "Find each channel's bias for this gain.", "G")]
Overvoltage = Annotated[float | None, _option("Bias scan", "Find each channel's bias this far above breakdown.", "V")]
Temperature = Annotated[float | None, _option("Bias scan", "Give the bias to set at this temperature.", "CELSIUS")]
Photoelectrons = Annotated[
    float | None, _option("Fitting", "Of a staircase: give the threshold for so many; by default 1.5.", "N")
]
Require = Annotated[
    str | None, _option("Many channels", "A specification, such as 'gain > 45 && crosstalk < 0.2'.", "EXPR")
]
SettingsFile = Annotated[Path | None, _option("Bias scan", "Write those biases as a table.", "FILE.csv", "--settings")]
Positions = Annotated[
    Path | None,
    _option("Output", "For the report's map, a line a channel: name or board and number, x, y.", "TABLE.csv"),
]


def assignments(texts: list[str] | None) -> dict[str, float]:
    try:
        return {name.strip(): float(value) for name, value in (text.split("=") for text in texts or ())}
    except ValueError as error:
        raise ParameterError(f"Cannot read {' '.join(texts or ())}. Write NAME=VALUE, such as gain=60.") from error


def has_target(target_gain: float | None, overvoltage: float | None, *others: Any) -> bool:
    """``others`` are the options that need one."""
    from ..calibration.scans.settings import check_target

    if is_asked := any(one is not None for one in (target_gain, overvoltage, *others)):
        check_target(target_gain, overvoltage)
    return is_asked


def check_positions(positions: Path | None, report: Path | None) -> None:
    if positions and not report:
        raise ParameterError("--positions lays out the report's map. Give --report too.")

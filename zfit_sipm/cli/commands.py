"""The list of the commands, with those that need no calibration: inspect and simulate."""

import os
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from .. import __version__
from ..errors import ParameterError
from ..files import check_outputs
from ..gate import DEFAULT_GATE, Gate
from ..runtime import use_one_core
from . import fitting, stored
from . import options as o
from .help import Command, Group

app = typer.Typer(
    cls=Group,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_EXAMPLES = {
    "inspect": ["run.root", "wave0.dat --plot traces.png", "calibration.json"],
    "fit": [
        "run.root --branch qdc --output run.json --report run.html",
        "led.root dark.root --joint --gate 100 100 20",
        "run8.root --reference run7.json --output run8.json",
    ],
    "scan": [
        "'bias_*V.root' --plot scan.png",
        "'run*.root' --runs runs.csv --target-gain 60 --settings bias.csv",
        "scan.json --target-gain 60 --temperature 25",
    ],
    "compare": ["run7.json run8.json --report changes.html"],
    "apply": [
        "run8.json run8.root --output run8_pe.root",
        "scan.json beam.root --bias 54.9 --temperature 17 --output pe.root",
    ],
    "export": ["run8.json --output constants.json"],
    "report": ["run8.json --output run8.html --positions xy.csv"],
    "simulate": ["toy.root --channels 16 --set gain=45 --set crosstalk=0.2"],
}


def _add(function: Callable[..., None], name: str, about: str | None = None, cls: type[Command] = Command) -> None:
    epilog = "\n\n".join(["Examples:", *(f"zfit-sipm {name} {example}" for example in _EXAMPLES[name])])
    app.command(name, help=about, epilog=epilog, cls=cls)(function)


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


def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A file of any supported format, or a calibration.")],
    as_json: o.Json = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw the waveforms with their window.")] = None,
) -> None:
    """Show what a file holds, and the command that would fit it."""
    from ..calibration.stored.document import is_calibration
    from ..io import inspect_file
    from . import printing

    check_outputs([(plot, "figure")], [file])
    if is_calibration(file):
        if plot:
            raise ParameterError("--plot draws a file's waveforms. For a calibration, use zfit-sipm report.")
        stored.describe(file, as_json)
        return
    found = inspect_file(file)
    if as_json:
        printing.print_json({name: value for name, value in vars(found).items() if name != "traces"})
    else:
        printing.print_inspection(found)
    if plot:
        from ..plot import plot_traces

        plot_traces(found.traces, plot)
        printing.print_written([plot])


def simulate(
    file: Annotated[Path, typer.Argument(metavar="FILE.root", help="Where to write.")],
    events: Annotated[int, typer.Option(metavar="N", help="The number of events.")] = 100_000,
    channels: Annotated[int, typer.Option(metavar="N", help="The number of channels.")] = 1,
    values: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A parameter, such as gain=60; repeatable.")
    ] = None,
    gate: o.GateTimes = None,
    gain_scatter: Annotated[
        float, typer.Option(min=0, metavar="SHARE", help="The gain's relative spread between channels.")
    ] = 0.0,
    bare_dark: Annotated[
        bool, typer.Option("--bare-dark", help="Dark pulses of exactly one gain, as in the paper.")
    ] = False,
    negative: Annotated[bool, typer.Option("--negative", help="Avalanches lower the charge.")] = False,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The random seed.")] = 0,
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
    printing.say(f"Wrote {events:,} events to {file}, as {names} in the tree 'tree'.")
    print("Truth:", ", ".join(f"{name}={value:g}" for name, value in chosen.items()))
    printing.say(
        f"Fit it with: zfit-sipm fit {shlex.quote(str(file))} --gate {times.length:g} {times.pre:g} {times.tau:g}"
    )


_add(inspect, "inspect")
_add(fitting.fit, "fit", "Fit the spectrum of every channel in the files.", cls=fitting.WithoutScanOptions)
_add(fitting.fit, "scan", "Fit spectra taken at several voltages: breakdown, laws, and the bias to set.")
_add(stored.compare, "compare")
_add(stored.apply, "apply")
_add(stored.export, "export")
_add(stored.report, "report")
_add(simulate, "simulate")

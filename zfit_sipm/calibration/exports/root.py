"""A calibration as a ROOT file: the table, and each spectrum with its fitted curve."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...files import ROOT_TABLE, add_tree, check_replaceable, root_file
from ...io.histogram import make_hist
from ...results.flags import FLAGS
from ...results.result import FitResult

MOST_HISTOGRAMS = 1000  # channels; more make a file slow to write and to browse


def _numbers_only(table: Mapping[str, Any]) -> dict[str, Any]:
    """RDataFrame cannot filter on a TTree's text, nor hand it to NumPy."""
    numbers = {"board": table["board"], "channel": table["channel_number"]}
    numbers |= {name: own for name, own in table.items() if isinstance(own, np.ndarray) and name != "channel_number"}
    flags = [text.split() for text in table["flags"]]
    return numbers | {f"flag_{flag}": np.array([flag in own for own in flags]) for flag in FLAGS}


def write_root(path: str | Path, table: Mapping[str, Any], results: Sequence[FitResult]) -> None:
    check_replaceable(path, *ROOT_TABLE)
    with root_file(path) as file:
        add_tree(file, "calibration", table)
        add_tree(file, "constants", _numbers_only(table))
        names = [f"b{board}_c{number}" for board, number in zip(table["board"], table["channel_number"], strict=True)]
        if len(set(names)) < len(names):
            names = [f"{name}_row{row}" for row, name in enumerate(names)]
        for name, result in zip(names, results if len(results) <= MOST_HISTOGRAMS else (), strict=False):
            if result.window:
                bins = result.bins
                file[f"spectra/{name}"] = make_hist(bins.edges, bins.counts, bins.variances, result.axis_label)
            if result.window and result.valid:
                file[f"curves/{name}"] = make_hist(bins.edges, result.expected().clip(0), None, result.axis_label)

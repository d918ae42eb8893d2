"""What each file in the folder of real data gives, by the first command that ``inspect`` prints.

ZFIT_SIPM_DATA=FOLDER python -m benchmarks.real_files [PATTERN]
"""

import json
import os
import shlex
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from typer.testing import CliRunner

from zfit_sipm import SiPMError
from zfit_sipm.cli import app
from zfit_sipm.io import inspect_file
from zfit_sipm.results.flags import FLAGS
from zfit_sipm.runtime import use_one_core

SHOWN = ("pedestal", "mean_pe", "crosstalk")


def outcome(results):
    valid = [result for result in results if result["valid"]]
    reasons = Counter(flag for result in results for flag in result["flags"] if FLAGS[flag].spoils_gain)
    words = [f"{len(valid)} of {len(results)} valid", *(f"{count} {flag}" for flag, count in reasons.items())]
    for result in valid[:4]:
        values, quality = result["values"], result["chi2"] / max(result["ndf"], 1)
        numbers = [f"{name} {'?' * (name in result['doubts'])}{values[name]:.3g}" for name in SHOWN if name in values]
        words.append(f"[{result['model']}, gain {values['gain']:.4g}, {', '.join(numbers)}, χ²/ndf {quality:.2f}]")
    return ", ".join(words)


def score(path):
    try:
        found = inspect_file(path)
    except SiPMError as error:
        return f"refused: {str(error).removeprefix(str(path))}"
    if not found.commands:
        return f"no command: {found.notes[0]}"
    words = shlex.split(found.commands[0])[1:]
    run = CliRunner().invoke(app, [*words, "--jobs", "1", "--json"])
    return f"{shlex.join(words[2:])}: {run.exception or outcome(json.loads(run.stdout)['results'])}"


if __name__ == "__main__":
    data = Path(os.environ["ZFIT_SIPM_DATA"])
    # A folder inside a folder is one run.
    paths = [path for path in sorted(data.glob(next(iter(sys.argv[1:]), "*/*"))) if path.name != "published.csv"]
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=use_one_core) as pool:
        for path, line in zip(paths, pool.map(score, paths), strict=True):
            print(path.relative_to(data), line, flush=True)

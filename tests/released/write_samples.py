"""Records what a release offers and stores, in a folder that never changes afterwards.

With the release's checkout first on the path:  python tests/released/write_samples.py tests/released/COMMIT
"""

import inspect
import json
import pickle
import sys
from pathlib import Path

import typer

import zfit_sipm
from zfit_sipm import cli, simulate

CHARGES = [195.0, 240.0, 322.0]
GATE = zfit_sipm.Gate(110, 90, 24)


def _arguments(thing):
    """Each as ``name``, with ``=`` if it has a default, and after ``*`` if it is keyword-only."""
    if not (inspect.isfunction(thing) or inspect.ismethod(thing)):
        return ""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "*..."}
    return " ".join(
        marks.get(one.kind.name, "") + one.name + "=" * (one.default is not one.empty)
        for one in inspect.signature(thing).parameters.values()
    )


def interface(module=zfit_sipm):
    """The arguments of every public name, members of our own classes included."""
    found = {}
    for name in module.__all__:
        thing, path = getattr(module, name), f"{module.__name__}.{name}"
        found[path] = _arguments(thing)
        if inspect.ismodule(thing):
            found |= interface(thing)
        elif inspect.isclass(thing):
            ours = [base for base in thing.__mro__ if base.__module__.startswith("zfit_sipm")]
            for member in {member for base in ours for member in vars(base)}:
                if member == "__init__" or not member.startswith("_"):
                    found[f"{path}.{member}"] = _arguments(getattr(thing, member, None))
    return found


def flags():
    commands = typer.main.get_command(cli.app).commands
    return {name: [flag for option in command.params for flag in option.opts] for name, command in commands.items()}


def numbers(result):
    """What must come back of a stored result."""
    kept = {name: getattr(result, name) for name in ("model", "flags", "valid", "values", "errors", "limits", "events")}
    return kept | {"squares": float((result.expected() ** 2).sum()) if result.window else 0.0}


def main(folder):
    import zfit

    def spectrum(seed, polarity=1, **changes):
        return simulate.spectrum(20_000, simulate.TYPICAL | changes, bin_width=6, seed=seed, polarity=polarity)

    def write(name, document):
        (folder / name).write_text(json.dumps(document, indent=0, sort_keys=True) + "\n")

    folder.mkdir()
    spectra = {f"{52 + n}V": spectrum(n, -1, gain=40.0 + 20 * n) for n in range(2)}
    scan = zfit_sipm.bias_scan(spectra | {"51V": spectrum(2, mean_pe=0.0, mean_dark=0.0)}, gate=GATE)
    result = zfit_sipm.fit(spectrum(3), model="M4", fixed={"afterpulse_shape": 3.0}, range=(190, 600), underflow=True)
    joint = zfit_sipm.fit_joint({"faint": spectrum(4), "bright": spectrum(5, mean_pe=3.0)}, model="M2")
    comb = zfit_sipm.fit(spectrum(6), model="comb")
    zfit_sipm.Calibration([comb]).save(folder / "comb.json")
    pdf = zfit_sipm.pdf.SiPMCharge(**simulate.TYPICAL, gate=GATE, dark_clusters=True, obs=zfit.Space("q", 150, 700))
    scan.calibration.save(folder / "calibration.json")
    stored = {"scan": scan, "result": result, "joint": joint, "comb": comb}
    (folder / "results.pickle").write_bytes(pickle.dumps(stored))
    (folder / "pdf.hs3.json").write_text(pdf.to_json())
    write("interface.json", {"names": interface(), "flags": flags()})
    expected = {
        "scan": list(map(numbers, scan.calibration)),
        "result": numbers(result),
        "joint": numbers(joint["faint"]),
        "comb": numbers(comb),
    }
    write("expected.json", expected | {"density": pdf.pdf(CHARGES).numpy().tolist()})


if __name__ == "__main__":
    main(Path(sys.argv[1]))

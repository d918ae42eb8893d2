"""What all figures share."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ..errors import ParameterError
from ..files import atomic_path

FIT_COLOUR = "#d55e00"
MAIN_COLOUR = "#0072b2"
LABELS = {
    "gain": "Gain",
    "pedestal": "Pedestal",
    "pedestal_sigma": "Pedestal width σ₀",
    "gain_sigma": "Gain spread",
    "mean_pe": "Light λ",
    "crosstalk": "Cross-talk θ",
    "afterpulse": "Afterpulsing ρ",
    "afterpulse_fraction": r"$\langle Q_\mathrm{AP}\rangle / G$",
    "mean_dark": r"Dark pulses $\mu_d$",
    "chi2/ndf": "χ²/ndf",
}


def plain_text(text: str) -> str:
    """Names from files must not be taken for mathtext."""
    return text.replace("$", r"\$")


def finish(figure: Figure, path: Any) -> Figure:
    """Save the figure if there is a path. It is then closed, so that a loop over channels holds none."""
    if path is not None:
        try:
            with atomic_path(path) as temporary:
                kind = temporary.suffix.lstrip(".").lower()
                if kind not in figure.canvas.get_supported_filetypes():
                    raise ParameterError(f"Cannot save a figure as {path}. End the name with .png, .pdf or .svg.")
                figure.savefig(temporary, dpi=130)
        finally:
            plt.close(figure)
    return figure

"""What all figures share. Sizes and colours follow the user's style, and symbols are mathtext, which every font has."""

from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ..errors import ParameterError, printable
from ..files import atomic_path

#: The name and the symbol of each quantity.
_QUANTITIES = {
    "gain": ("Gain", "G"),
    "pedestal": ("Pedestal", "m_0"),
    "pedestal_sigma": ("Noise", r"\sigma_0"),
    "gain_sigma": ("Gain spread", r"\sigma_G"),
    "mean_pe": ("Light", r"\lambda"),
    "crosstalk": ("Cross-talk", r"\theta"),
    "afterpulse": ("Afterpulsing", r"\rho"),
    "afterpulse_shape": ("Afterpulse shape", "b"),
    "afterpulse_recovery": ("Afterpulse recovery", "a"),
    "afterpulse_fraction": ("Afterpulse charge", r"\langle Q_\mathrm{AP}\rangle/G"),
    "mean_dark": ("Dark pulses", r"\mu_d"),
    "dark_count_rate": ("Dark-count rate", r"R_d"),
    "decay_time": ("Decay time", r"\tau"),
    "light_spread": ("Jitter", "B"),
    "empty_fraction": ("Empty triggers", r"f_0"),
    "landau_mpv": ("Most probable light", r"\lambda_\mathrm{MP}"),
    "efficiency": ("Relative efficiency", r"\lambda/\lambda_\mathrm{top}"),
    "chi2/ndf": ("", r"\chi^2/\mathrm{ndf}"),
}
_DPI = 130


def symbol(name: str) -> str:
    return f"${_QUANTITIES[name][1]}$" if name in _QUANTITIES else name


def unit_in(axis_label: str) -> str:
    """ADC, for the label ``Charge [ADC]``."""
    label = axis_label.strip()
    opening = {"]": "[", ")": "("}.get(label[-1:], "")
    return plain_text(label[label.rindex(opening) + 1 : -1]) if opening and opening in label else ""


def title_of(name: str, charge_unit: str = "") -> str:
    is_charge = name in ("gain", "pedestal", "pedestal_sigma", "gain_sigma")
    unit = charge_unit if is_charge else "Hz" if name == "dark_count_rate" else ""
    return f"{_QUANTITIES[name][0]} {symbol(name)}".strip() + (f" [{unit}]" if unit else "")


def plain_text(text: str) -> str:
    """Names from files must not be taken for mathtext."""
    return printable(text).replace("$", r"\$").replace("χ²", r"$\chi^2$")


def colours() -> tuple[Any, Any, Any]:
    """Of the data, of the main thing and of the fit. Without a style of the user's, they suit colour-blind readers."""
    is_default = mpl.rcParams["axes.prop_cycle"] == mpl.rcParamsDefault["axes.prop_cycle"]
    return (mpl.rcParams["text.color"], *(("#0072b2", "#d55e00") if is_default else ("C0", "C1")))


def new_figure(width: float, height: float) -> Figure:
    """The size is in inches at the default size of the font, and grows with that."""
    scale = mpl.rcParams["font.size"] / mpl.rcParamsDefault["font.size"]
    return plt.figure(figsize=(scale * width, scale * height), layout="constrained")


def say_nothing_is_trusted(axes: Any) -> None:
    axes.text(0.5, 0.5, "no trusted value", ha="center", color="0.4", transform=axes.transAxes)
    axes.tick_params(which="both", left=False, labelleft=False)


def finish(figure: Any, path: Any, is_ours: bool = True) -> Figure:
    """Save the figure if there is a path. Ours is then closed, so that a loop over channels holds none."""
    while figure.figure is not figure:  # the user's axes may lie in a subfigure
        figure = figure.figure
    if path is not None:
        try:
            with atomic_path(path) as temporary:
                kind = temporary.suffix.lstrip(".").lower()
                if kind not in figure.canvas.get_supported_filetypes():
                    raise ParameterError(f"Cannot save a figure as {path}. End the name with .png, .pdf or .svg.")
                figure.savefig(temporary, dpi=_DPI if mpl.rcParams["savefig.dpi"] == "figure" else None)
        finally:
            if is_ours:
                plt.close(figure)
    return figure  # type: ignore[no-any-return]

"""Flagging a gain or a pedestal that moves during the run."""

import numpy as np

from ...model.inversion import reduced_charge
from ...results.result import FitResult
from .stability import SLICES, gain_step, largest_move, slices

_SPOILING = 0.03  # a gain that moves by this share has no one value
_SMEARING = 0.05  # a smaller step leaves a comb on which the slices can be aligned
_NOTED = 0.01  # light that changes moves the peaks' centres by less, through its afterpulses
# The same two for the pedestal, in gains. It bends the comb only when the peaks split.
_PEDESTAL_SPOILING, _PEDESTAL_NOTED = 0.25, 0.03


def mark_drift(result: FitResult, charges: np.ndarray) -> set[str]:
    """Keep the time slices in the result, with a note and doubts if they differ. Returns the flags."""
    inside = charges[(charges >= result.range[0]) & (charges <= result.range[1])]
    if len(inside) < SLICES**2:
        return set()
    if (step := gain_step(inside.astype(float), result.values["gain"])) >= _SMEARING:
        result.notes = [*result.notes, f"Between two parts of the run, the gain moves by {100 * step:.0f} %."]
        return _mark_slices(result, inside) | {"unstable", "comb_moved"}
    return _mark_slices(result, inside)


def _mark_slices(result: FitResult, inside: np.ndarray) -> set[str]:
    side, gain = result.polarity, result.values["gain"]
    pedestal = side * result.values["pedestal"]
    x = reduced_charge(inside.astype(float), result.values, side)[0]
    x[x < 0.5] -= result.values.get("zero_offset", 0.0) / gain
    found = slices(x, result.values)
    if found is None:
        return set()
    moves = largest_move(*found[:2]), largest_move(*found[2:])
    stretch, shift = (move.size - move.error for move in moves)
    if stretch < _NOTED and shift < _PEDESTAL_NOTED:
        return set()
    result.slices = {
        "gain": (gain * (1 + found.stretch)).tolist(),
        "gain_error": (gain * found.stretch_error).tolist(),
        "pedestal": (side * (pedestal + gain * found.shift)).tolist(),
        "pedestal_error": (gain * found.shift_error).tolist(),
    }
    words, smeared = [], []
    if stretch >= _NOTED:
        words.append(f"the gain moves by {100 * moves[0].size:.1f} %")
        smeared += ["gain_sigma"]
    if shift >= _PEDESTAL_NOTED:
        words.append(f"the pedestal moves by {moves[1].size * gain:.3g}")
        smeared += ["pedestal", "pedestal_sigma"]
    result.notes = [*result.notes, f"Between {SLICES} slices of the run, {' and '.join(words)}."]
    result.doubts = dict.fromkeys(smeared, "unstable") | result.doubts
    return {"unstable", "comb_moved"} if stretch >= _SPOILING or shift >= _PEDESTAL_SPOILING else {"unstable"}

"""Whether the spectra of a joint fit are of one sensor in one state, and how far they are apart."""

from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtri

from ...knowledge import joint_name
from ...likelihood.minimiser import Minimum
from ...results.display import cell
from ...results.result import FitResult

_DIFFERENT = 0.03  # of the gain
_SIGNIFICANT = 3.0  # standard errors
_BY_CHANCE = 1e-5  # of what sharing costs a spectrum in χ²
_NOTED = 1e-4  # the same for each event: the shape is then missed by 1 %


def _gains_alone(alone: Mapping[str, FitResult]) -> str:
    gains = (f"{label} {cell(one, 'gain')}" for label, one in alone.items() if one.valid and one.errors["gain"])
    return f"Alone, the gains are: {', '.join(gains)}."


def _other_gains(alone: Mapping[str, FitResult]) -> tuple[str, ...]:
    """The labels whose gain is not that of most; all, if there is no majority."""
    gains, errors = np.array([(one.values["gain"], one.errors["gain"]) for one in alone.values()]).reshape(-1, 2).T
    allowed = np.maximum(_DIFFERENT * np.minimum.outer(gains, gains), _SIGNIFICANT * np.hypot.outer(errors, errors))
    differs, kept = np.abs(np.subtract.outer(gains, gains)) > allowed, np.ones(len(gains), bool)
    while (conflicts := differs[:, kept].sum(axis=1) * kept).any():
        kept[np.lexsort((np.abs(gains - np.median(gains)), conflicts))[-1]] = False
    return tuple(label for label, keep in zip(alone, kept & (2 * kept.sum() > len(kept)), strict=True) if not keep)


def _least_errors(minimum: Minimum, alone: Mapping[str, FitResult], shared: Collection[str]) -> np.ndarray:
    """How far the spectra's own values lie from the joint ones, with their errors where they are not shared."""
    distances: dict[str, list[float]] = {name: [] for name in minimum.values}
    for label, one in alone.items():
        for name, value in one.values.items():
            full = joint_name(name, label, shared)
            if one.errors[name] and full in distances and name not in one.doubts:
                distances[full].append(
                    np.hypot(value - minimum.values[full], 0 if name in shared else one.errors[name])
                )
    return np.array([np.sqrt(np.mean(np.square(own))) if own else 0.0 for own in distances.values()])


class Agreement(NamedTuple):
    """``least_errors`` are those that cover the spectra's differences."""

    flags: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    disagreeing: tuple[str, ...] = ()
    least_errors: np.ndarray | float = 0.0

    @classmethod
    def of(
        cls, minimum: Minimum, alone: Mapping[str, FitResult], standing: Collection[FitResult], shared: Collection[str]
    ) -> Self:
        """``alone`` has each spectrum's own fit, of which ``standing`` need no help."""
        measured = {label: one for label, one in alone.items() if one in standing and one.errors["gain"]}
        if "gain" in shared and (odd := _other_gains(measured)):
            note = f"These runs have another gain: {', '.join(odd)}. {_gains_alone(measured)}"
            return cls(frozenset({"different_gains"}), (note,), odd)
        chance = chdtri(max(sum(name in shared for name in minimum.values), 1), _BY_CHANCE)
        worse = [
            label
            for (label, one), (chi2, _) in zip(alone.items(), minimum.pearson, strict=True)
            if (chi2 - one.chi2) / max(one.reduced_chi2, 1) > max(chance, _NOTED * one.events / one.bins.weight)
        ]
        if not worse:
            return cls()
        note = f"These runs fit clearly better alone: {', '.join(worse)}. {_gains_alone(measured)}"
        return cls(frozenset({"runs_disagree"}), (note,), (), _least_errors(minimum, alone, shared))

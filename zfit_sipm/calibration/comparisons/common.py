"""What the channels' changes have in common: one shift, and groups that moved apart from it."""

from typing import NamedTuple

import numpy as np

LEAST_PULL = 3.5
LEAST_IN_A_GROUP = 3  # channels
_LEAST_FOR_SCATTER = 10  # channels
_MAD = 1.4826  # standard deviations of a Gaussian in its median absolute deviation
_APART = 6.0  # of their own scatter; the halves of one Gaussian lie 2.7 apart
_MAJORITY = 2 / 3


class Shift(NamedTuple):
    """What the channels have in common between a run and the one before, in the units of ``MATTERS``."""

    value: float
    error: float
    channels: int


def scatter_of(changes: np.ndarray) -> float:
    return float(_MAD * np.median(np.abs(changes - np.median(changes))))


def _halves(changes: np.ndarray, errors: np.ndarray, matters: float) -> list[np.ndarray]:
    """The positions on either side of the best cut, if both sides are groups that lie clearly apart."""
    order, sizes = np.argsort(changes), np.arange(LEAST_IN_A_GROUP, len(changes) - LEAST_IN_A_GROUP + 1)
    if not len(sizes):
        return []
    below = np.cumsum(changes[order] - changes.mean())[sizes - 1]
    halves = np.split(order, [sizes[np.argmax(below**2 / (sizes * (len(changes) - sizes)))]])
    low, high = (np.median(changes[half]) for half in halves)
    within = np.concatenate([changes[halves[0]] - low, changes[halves[1]] - high])
    return halves if high - low > max(matters, _APART * max(scatter_of(within), np.median(errors))) else []


def groups_in(changes: np.ndarray, errors: np.ndarray, matters: float) -> list[np.ndarray]:
    """The positions of the channels that changed alike, from the lowest change up."""
    halves = _halves(changes, errors, matters)
    found = [half[own] for half in halves for own in groups_in(changes[half], errors[half], matters)]
    return found or [np.arange(len(changes))]


def against_the_rest(changes: np.ndarray, errors: np.ndarray, matters: float) -> tuple[Shift, np.ndarray, np.ndarray]:
    """The common shift, and each change against it. Its error includes what ordinary channels scatter by.

    Ordinary are the channels of the largest group; among groups of like size, those that changed least.
    """
    known = np.flatnonzero(np.isfinite(changes) & (errors > 0))
    if not len(known):
        return Shift(np.nan, np.nan, 0), changes, errors
    groups = [known[own] for own in groups_in(changes[known], errors[known], matters)]
    large = [own for own in groups if len(own) > (1 - _MAJORITY) / _MAJORITY * max(map(len, groups))]
    own = min(large, key=lambda own: abs(np.median(changes[own])))
    centre = np.median(changes[own])
    pulls = _MAD * np.median(np.abs(changes[own] - centre) / errors[own])
    if len(own) >= _LEAST_FOR_SCATTER and pulls > 1 + 3 / len(own) ** 0.5:
        errors = np.hypot(errors, np.sqrt(max(scatter_of(changes[own]) ** 2 - np.median(errors[own]) ** 2, 0)))
    if not (usual := np.abs(changes - centre) < LEAST_PULL * errors).any():
        usual = np.isin(np.arange(len(changes)), own)
    weights = errors[usual] ** -2
    shift = Shift(float(np.average(changes[usual], weights=weights)), float(weights.sum() ** -0.5), len(known))
    if len(known) < LEAST_IN_A_GROUP:  # nothing says which of them has moved
        return shift, changes, errors
    return shift, changes - shift.value, np.where(usual, errors, np.hypot(errors, shift.error))

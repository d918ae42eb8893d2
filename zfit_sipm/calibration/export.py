"""A calibration as a flat table, for CSV or a ROOT tree."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..parameters import DOMAIN
from .briefs import Brief, table_of


def flat_table(briefs: Sequence[Brief]) -> dict[str, Any]:
    """Invalid fits and doubted values have no numbers here, so that none is used by mistake."""
    table: dict[str, Any] = {name: [getattr(one, name) for one in briefs] for name in ("file", "channel", "model")}
    table["flags"] = [" ".join(brief.flags) for brief in briefs]
    table["doubts"] = [" ".join(f"{name}:{flag}" for name, flag in one.doubts if one.valid) for one in briefs]
    table |= {name: np.array([getattr(one, name) for one in briefs]) for name in ("valid", "events", "chi2", "ndf")}
    names = dict.fromkeys(name for names in dict.fromkeys(brief.names for brief in briefs) for name in names)
    limits: dict[str, Any] = {}
    for name in sorted(names, key=lambda name: name not in DOMAIN):
        table[name], table[f"{name}_error"], limit = table_of(briefs, name)
        limits |= {f"{name}_limit": limit} if np.isfinite(limit).any() else {}
    for name in ("bias", "temperature") * any(brief.conditions for brief in briefs):
        limits[name] = np.array([dict(brief.conditions).get(name) for brief in briefs], dtype=float)
    return table | limits

"""A calibration as a flat table, for CSV or a ROOT tree."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...channel import boards_and_numbers
from ...parameters import DOMAIN
from ..constants.briefs import Brief, table_of, verdict_of


def flat_table(briefs: Sequence[Brief], has_requirement: bool) -> dict[str, Any]:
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
    table |= limits
    if any(brief.conditions for brief in briefs):
        for name in ("bias", "temperature"):
            table[name] = np.array([dict(brief.conditions).get(name) for brief in briefs], dtype=float)
    integers = np.array(boards_and_numbers([brief.sensor for brief in briefs]), np.int64).reshape(-1, 2)
    table["board"], table["channel_number"] = integers.T.copy()
    return table | ({"specification": list(map(verdict_of, briefs))} if has_requirement else {})

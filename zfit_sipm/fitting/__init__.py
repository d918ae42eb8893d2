"""Choosing a model for a spectrum, and judging the fit."""

from ..old_paths import keep_old_paths

keep_old_paths(__name__)

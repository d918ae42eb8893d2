"""Fits that lean on an earlier calibration."""

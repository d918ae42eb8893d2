"""Holding each channel to the others, and to a specification."""

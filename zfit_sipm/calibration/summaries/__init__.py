"""Calibrations, scans and comparisons in words, tables and maps, for the terminal and the report."""

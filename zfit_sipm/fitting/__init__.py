"""Hands-off fits: start values, the fast likelihood, model choice, flags and the result."""

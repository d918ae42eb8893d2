"""The binned likelihood, its minimiser, errors and goodness of fit. It knows no rule of thumb about spectra."""

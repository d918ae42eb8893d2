"""The charge given each event's own mean light Λ: p(q | Λ) = Σ P(n | Λ)·c_n(q), with c_n that of n clusters."""

import numpy as np

from ..parameters import Options
from . import inversion
from .arrays import Array, Params, library, polar
from .counts import quasi_binomial
from .grid import NEGLIGIBLE, round_up, signal_reach
from .interpolation import stencil
from .spectrum import guarded_grid
from .threshold import Threshold
from .transform import background_cf, make_factors, make_tables, on_grid, zero_peak_change

_POINTS_PER_MODE, _ORDER = 24, 4  # cubic pieces on this table are exact to 1e-7 of a peak
_TINY = 1e-100  # keeps a logarithm, and its derivatives, finite
_LEAST_INSIDE = 1e-10  # of an event's probability; below it, what lies in the range is rounding noise


class GivenLight:
    """For a flat array of events' lights. ``farthest`` is the charge, in gains, beyond which nothing is asked."""

    def __init__(self, params: Params, options: Options, light: Array, farthest: Array) -> None:
        xp = self._xp = library(params["gain"], light)
        self.params, self.options = params, options
        lowest = xp.min(xp.concat([light, xp.real([0.0])], axis=0))
        brightest = xp.max(xp.concat([light, xp.real([0.0])], axis=0))
        brightest = xp.stop_gradient(brightest + xp.checked(lowest, lowest >= 0, "No light may be negative."))
        # The brightest event sets the period, and one without light the modes.
        wide = guarded_grid({**params, "mean_pe": brightest}, options)
        sharp = guarded_grid({**params, "mean_pe": xp.real(0)}, options)
        self.grid = grid = wide._replace(modes=round_up(sharp.modes * wide.period / sharp.period))

        tables = make_tables(grid, params, options)
        parts = make_factors(tables, params, options)
        single = on_grid(parts.avalanche if options.cells else parts.cluster, tables)
        self._counts = xp.count_up(xp.stop_gradient(self._most_terms(brightest, farthest)))
        logarithm = xp.log(single + _TINY)
        powers = polar(self._counts[:, None] * xp.real_part(logarithm), self._counts[:, None] * xp.imag_part(logarithm))
        self._cfs = powers * background_cf(tables, parts, params, options)
        if "zero_sigma" in params:
            self._cfs += xp.cplx(xp.real(xp.equal(self._counts, 0.0)))[:, None] * zero_peak_change(
                tables, parts, params, options
            )
        self._threshold = Threshold(params, options.polarity) if "threshold" in params else None
        self.chances = self._chances(light[:, None])

    def _most_terms(self, brightest: Array, farthest: Array) -> Array:
        """Where the light no longer gives so many, or their least charge lies beyond all that is asked."""
        xp, params = self._xp, self.params
        counted = {name: params[name] for name in ("gain", "light_spread") if name in params} | {"mean_pe": brightest}
        likely = self.grid.period if self.options.cells else signal_reach(counted, Options(), 0, NEGLIGIBLE)
        x = xp.clip(farthest, 0.0, self.grid.period)
        spread = NEGLIGIBLE * (params.get("gain_sigma", xp.real(0)) / params["gain"]) ** 2
        return xp.minimum(likely, x + spread + xp.sqrt(spread * (spread + 2 * x)) - self.grid.start) + 2

    def _chances(self, light: Array) -> Array:
        """P(n | Λ), a row an event: Poisson's, with jitter the Negative Binomial, with few cells that of the fired."""
        xp, params, n = self._xp, self.params, self._counts
        if self.options.cells:
            chances = quasi_binomial(n, light, params.get("crosstalk", xp.real(0)), self.options.cells)
        else:
            each, offset, rising = xp.log(light + _TINY), -light, 0.0
            if "light_spread" in params:
                variance = params["light_spread"] ** 2 + 1e-20
                widening = xp.log1p(variance * light)
                steps = xp.log1p(variance * n)
                each, offset, rising = each - widening, -widening / variance, xp.cumsum(steps) - steps
            columns = xp.concat([each, offset, xp.ones_like(each)], axis=1)
            chances = xp.exp(columns @ xp.stack([n, xp.ones_like(n), rising - xp.lgamma(n + 1)]))
        if "empty_fraction" not in params:
            return chances
        return chances + params["empty_fraction"] * (xp.real(xp.equal(n, 0.0)) - chances)

    def densities(self, charge: Array) -> tuple[Array, Array]:
        """c_n for each gain, a row for each charge; and the factor that makes that the density of what is kept."""
        xp, grid = self._xp, self.grid
        x, slope = inversion.reduced_charge(charge, self.params, self.options.polarity)
        position = inversion.table_position(x, grid, _POINTS_PER_MODE)[1]
        table = xp.transpose(inversion.fourier_table(self._cfs, grid, _POINTS_PER_MODE)) + 1 / grid.period
        rows = xp.weighted_rows(table, *stencil(position, _POINTS_PER_MODE * grid.modes, _ORDER))
        return rows, slope * (1.0 if self._threshold is None else self._threshold.efficiency(charge))

    def density(self, charge: Array) -> Array:
        """Of each event's own charge, not yet divided by what lies inside a range."""
        xp, (rows, factor) = self._xp, self.densities(charge)
        floor = inversion.FLOOR / self.params["gain"]
        return xp.maximum(xp.sum(self.chances * rows, axis=1) * factor, floor)

    def _whole(self, charge: Array) -> Array:
        """Each c_n's integral from the start of the period, by the Fourier sum itself."""
        xp, grid = self._xp, self.grid
        x = inversion.table_position(inversion.reduced_charge(charge, self.params, self.options.polarity)[0], grid)[0]
        u = grid.frequencies
        waves = polar(0.0, -x[:, None] * u) - polar(0.0, -grid.start * u)
        periodic = xp.real_part(waves @ xp.transpose(inversion.antiderivative(self._cfs, u)))
        return ((x - grid.start)[:, None] + 2 * periodic) / grid.period

    def between(self, limits: Array) -> Array:
        """Each event's probability to be kept between two rising charges."""
        nearer = self._whole(limits)
        if self._threshold is not None:
            nearer = self._threshold.kept(nearer, self._whole(self._threshold.charges), limits)
        inside = self.chances @ (np.float64(self.options.polarity) * (nearer[1] - nearer[0]))[:, None]
        return self._xp.maximum(inside[:, 0], _LEAST_INSIDE)

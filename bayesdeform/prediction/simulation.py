"""Joint draws of the field, free or conditioned on observed days."""

import numpy as np

from ..arrays import Array
from ..model.field import Field
from ..progress import progress
from . import roots
from .covariance import Covariances, sample_root
from .days import Days
from .distribution import draw_factor
from .fitted import Fitted
from .kriging import Kriging, Neighbourhood
from .room import MOST_JOINT
from .targets import Targets
from .weights import members

_DENSE = 3000  # places that are drawn from their whole covariance matrix
_PLACES = 500_000  # past that, the places that are factorised, summed over the fields
_VALUES = 20_000_000  # in each batch of draws


def simulate(
    fitted: Fitted,
    targets: Targets,
    days: Days | None,
    draws: int,
    nugget: bool,
    restore: bool,
    rng: np.random.Generator,
    *,
    show: bool = False,
) -> Array:
    """Draws as (draw, point), or as (draw, day, point) given ``days``. The fields take turns."""
    shape = (draws, len(targets)) if days is None else (draws, len(days), len(targets))
    dense = len(targets) <= (MOST_JOINT if fitted.plain else _DENSE) and not fitted.patches.split
    fields = fitted.fields[
        : draws if dense else min(draws, max(_PLACES // (len(targets) + 20_000), 1))
    ]
    if days is not None and restore:
        days = fitted.about_climate(days)
    sampler = (_Dense if dense else _Sequential)(fitted, targets, nugget, restore, rng, show)
    out, long = np.empty(shape), len(fields) > 1 and len(fields) * len(targets) ** 2 > 1e8
    for index, field in enumerate(progress(fields, "Simulating", show=show and dense and long)):
        share = out[index :: len(fields)]
        if days is None:
            share[:] = sampler.free(field, len(share))
        else:
            sampler.given(field, days, share)
    if days is None:
        out *= draw_factor(fitted.layers.day_dof, (draws, 1), rng)
    elif restore and fitted.climate is not None:
        _add_level(fitted, targets, days, out, rng, show)
    return out


class _Sampler:
    def __init__(
        self,
        fitted: Fitted,
        targets: Targets,
        nugget: bool,
        restore: bool,
        rng: np.random.Generator,
        show: bool,
    ) -> None:
        self.fitted, self.targets, self.nugget, self.restore = fitted, targets, nugget, restore
        self.rng, self.show, self.parts = rng, show, fitted.cover(targets)
        self._around: Neighbourhood | None = None

    def around(self, stations: np.ndarray, days: Days) -> Neighbourhood:
        if self._around is None or self._around.stations is not stations:
            self._around = Neighbourhood(self.fitted, stations, days)
        return self._around

    def combine(
        self, kriging: Kriging, targets: Targets, weights: Array, gaps: Array, errors: Array
    ) -> Array:
        """Days from errors of unit scale: at the gaps, and at the places given a complete day."""
        completed = kriging.completion.filled + gaps
        values = completed @ weights + errors
        if self.nugget:
            kriging.put_gaps(targets, values, completed)
        return values


class _Dense(_Sampler):
    """Draws from the places' whole covariance matrix."""

    def free(self, field: Field, count: int) -> Array:
        covariance = Covariances(self.fitted, self.targets, self.nugget)(field)
        return roots.normal(covariance, (count,), self.rng)

    def given(self, field: Field, days: Days, out: Array) -> None:
        """Draw each day's gaps, and then the points given the completed day."""
        targets, rng, count = self.targets, self.rng, len(out)
        kriging, sites = (
            Kriging(self.around(self.parts[0].stations, days), field),
            targets.sites(field),
        )
        weights, _ = kriging.weights(sites)
        gaps = kriging.completion.draw_gaps(count, rng)
        left = field.covariance(sites, nugget=self.nugget)
        left -= field.between(sites, field.stations) @ weights
        errors = roots.normal(left, (count, len(days) + 1), rng)
        size = draw_factor(self.fitted.layers.tail_dof, (count, len(days), 1), rng)
        size *= np.sqrt(kriging.around.scale)
        out[:] = self.combine(kriging, targets, weights, size * gaps, size * errors[:, 1:])
        if self.restore and not self.fitted.plain:
            out += sites.mean
        elif self.restore and len(targets.own):
            out += days.level
        elif self.restore:
            # The error in a place's mean is the same from day to day.
            level, untold = kriging.plane.at(targets.planar, weights)
            error = errors[:, :1] + rng.standard_normal((count, 1, len(untold))) @ untold
            out += level + np.sqrt(kriging.plane.scale) * error


class _Sequential(_Sampler):
    """Draws at the stations and the places together, from a sparse root, corrected by kriging."""

    def free(self, field: Field, count: int) -> Array:
        fitted, targets, rng = self.fitted, self.targets, self.rng
        sites, used = targets.sites(field), members(self.parts)[: None if fitted.share else 0]
        draws = roots.weather_root(field, used, sites, self.show).draw(count, rng)
        stations, out = draws[:, : len(used)], draws[:, len(used) :]
        if self.nugget:
            out += np.sqrt(sites.nugget) * rng.standard_normal(out.shape)
        if not fitted.share:
            return out
        # The stations are moved to a draw with the layer's covariance, and the places follow.
        half, gaps = sample_root(fitted, used)
        sample = rng.standard_normal((count, len(half))) @ half
        sample += gaps * rng.standard_normal(sample.shape)
        moved = np.sqrt(1 - fitted.share) * stations + np.sqrt(fitted.share) * sample
        for part in self.parts:
            covariance, local = (
                fitted.smooth_covariance(field, part.stations),
                field.stations.take(part.stations),
            )
            pull = np.linalg.solve(
                covariance, (moved - stations)[:, used.searchsorted(part.stations)].T
            ).T
            for chunk in np.array_split(np.arange(len(part.rows)), len(part.rows) // 2000 + 1):
                rows = part.rows[chunk]
                out[:, rows] += part.blend[chunk] * (pull @ field.between(local, sites.take(rows)))
        if self.nugget:
            out[:, targets.own] = moved[:, used.searchsorted(targets.station[targets.own])]
        return out

    def given(self, field: Field, days: Days, out: Array) -> None:
        sites, used = self.targets.sites(field), members(self.parts)
        root = roots.weather_root(field, used, sites, self.show)
        batch = max(_VALUES // (len(days) * (len(used) + len(self.targets))), 1)
        for start in range(0, len(out), batch):
            share, rng = out[start : start + batch], self.rng
            free = root.draw(len(share) * len(days), rng).reshape(len(share), len(days), -1)
            stations, places = free[..., : len(used)], free[..., len(used) :]
            if self.nugget:
                places += np.sqrt(sites.nugget) * rng.standard_normal(places.shape)
            tails = draw_factor(self.fitted.layers.tail_dof, (len(share), len(days), 1), rng)
            share[:] = self.restore * sites.mean
            if self.fitted.plain:
                lasting, tilt = (
                    root.draw(len(share), rng)[:, None],
                    rng.normal(size=(len(share), 1, 3)),
                )
            for part in self.parts:
                kriging = Kriging(self.around(part.stations, days), field)
                local, size = (
                    stations[..., used.searchsorted(part.stations)],
                    tails * np.sqrt(kriging.around.scale),
                )
                gaps = size * _gap_errors(kriging, local)
                for chunk in kriging.around.chunks(len(part.rows)):
                    rows = part.rows[chunk]
                    here, (weights, _) = self.targets.take(rows), kriging.weights(sites.take(rows))
                    errors = size * (places[..., rows] - local @ weights)
                    values = self.combine(kriging, here, weights, gaps, errors)
                    if self.restore and self.fitted.plain:
                        level, untold = kriging.plane.at(here.planar, weights)
                        error = lasting[..., len(used) + rows] - lasting[..., : len(used)] @ weights
                        error += tilt[..., : len(untold)] @ untold
                        values += level + np.sqrt(kriging.plane.scale) * error
                    share[..., rows] += part.blend[chunk] * values


def _gap_errors(kriging: Kriging, free: Array) -> Array:
    """The errors of filling a free draw's values at the gaps, at the size that they should have.

    Patches that overlap thus agree on a gap, as they would not if each drew its own.
    """
    smooth = kriging.around.smooth
    ratio = (kriging.completion.gap_variance() + 1e-300) / (smooth.gap_variance() + 1e-300)
    return np.sqrt(ratio) * (free - smooth.fill(free))


def _add_level(
    fitted: Fitted, targets: Targets, days: Days, out: Array, rng: np.random.Generator, show: bool
) -> None:
    """Add a draw of each coefficient at the places, which is the same from day to day."""
    parts, count, own = fitted.cover(targets), len(out), targets.own
    if len(own) == len(targets):
        out += days.level[:, targets.station]
        return
    used, n_coefficients = members(parts), len(days.coefficients)
    about_drift = roots.ClimateRoots(fitted, used, targets)
    tails = draw_factor(fitted.layers.tail_dof, (count, 1), rng)
    long = show and len(targets) > 50_000
    for c in progress(range(n_coefficients), "Simulating the climate", show=long):
        free = tails * about_drift.draw(c, count, rng)
        drawn, misses = free[:, len(used) :], days.coefficients[c, used] - free[:, : len(used)]
        for stations, rows, blend in parts:
            around = Neighbourhood(fitted, stations, days.take(slice(0)))
            local = misses[:, used.searchsorted(stations)]
            for chunk in around.chunks(len(rows)):
                here = targets.take(rows[chunk]), about_drift.sites.take(rows[chunk])
                drawn[:, rows[chunk]] += blend[chunk] * (local @ around.carrier.weights(c, *here))
        drawn[:, own] = days.coefficients[c, targets.station[own]]
        for day, term in enumerate(days.terms[:, c]):
            out[:, day] += term * drawn

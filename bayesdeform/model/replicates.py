"""A table of independent Gaussian or Student t days as a PyMC distribution, exact for any gaps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Constant, Variable

from ..arrays import Array, Indices
from ..errors import InputError
from . import days as one_day
from .totals import with_total

# A second batch of days lengthens the compilation, so the first must be this many operations.
_WORTH_A_BATCH = 1e6


class Replicates:
    r"""A (time, station) table whose rows are independent draws of one multivariate normal or t.

    It is ``pm.MvNormal`` for station records. A gap is integrated out exactly, where PyMC would
    make it a parameter. Where the mean is the same on every day, complete Gaussian days enter
    through their sample covariance, so they cost the same however many they are. The pointwise
    log likelihood has a value for each day, and draws are tables with no gaps.

    Parameters
    ----------
    name : str
        The variable's name in the model at hand.
    mu : tensor_like
        The mean: anything that broadcasts to (time, station).
    cov : tensor_like
        One day's (station, station) covariance, with the nugget.
    nu : tensor_like, optional
        Degrees of freedom above 2, which make the days Student t: each day's covariance is
        ``cov`` times an inverse-gamma scale of mean 1. So ``cov`` is still the covariance, and
        ``pm.MvStudentT``'s ``scale`` would be ``cov * (nu - 2) / nu``.
    observed : array_like, optional
        The (time, station) table, in which NaN is a gap.
    **kwargs
        ``dims``, ``shape`` and the like, as for any PyMC distribution.

    Examples
    --------
    >>> with pm.Model():
    ...     k = pm.gp.cov.Matern12(2, ls=pm.LogNormal("range"))
    ...     Replicates("y", mu=0, cov=k(coords) + 0.1 * np.eye(len(coords)), observed=table)
    """

    def __new__(  # noqa: D102
        cls,
        name: str,
        mu: Any = 0.0,
        cov: Any = None,
        *,
        nu: Any = None,
        observed: Any = None,
        **kwargs: Any,
    ) -> Any:
        if observed is not None:
            observed = as_table(observed)
        given = *_parameters(mu, cov, observed), *_degrees(nu)
        if observed is not None and all(kwargs.get(k) is None for k in ("shape", "size", "dims")):
            known = isinstance(observed, Constant)
            kwargs["shape"] = observed.type.shape if known else tuple(observed.shape)
        return pm.CustomDist(name, *given, observed=observed, **_definition(given), **kwargs)

    @classmethod
    def dist(cls, mu: Any = 0.0, cov: Any = None, *, nu: Any = None, **kwargs: Any) -> Any:
        """The distribution outside any model, for ``pm.draw`` and ``pm.logp``."""
        given = *_parameters(mu, cov, None), *_degrees(nu)
        return pm.CustomDist.dist(*given, **_definition(given), **kwargs)


def as_table(observed: Any) -> Any:
    """Data as a tensor, whose NaN PyMC then leaves alone."""
    if not isinstance(observed, Variable):
        if isinstance(observed, pd.DataFrame):
            observed = observed.astype(object).where(observed.notna(), np.nan)
        try:
            values = np.ma.filled(np.ma.asarray(observed, float), np.nan)
        except (TypeError, ValueError):
            raise InputError(
                "observed must hold numbers only, with NaN for a gap. Move any column of dates "
                "to the index."
            ) from None
        if np.isinf(values).any():
            raise InputError("observed has an infinite value. Mark a gap with NaN.")
        observed = pt.constant(values)
    if observed.ndim != 2:
        raise InputError(
            f"observed must be a (time, station) table, not {observed.ndim}-dimensional. "
            "For a single day, give values[None]."
        )
    return observed


def _parameters(mu: Any, cov: Any, observed: Any) -> tuple[Any, Any]:
    if cov is None or isinstance(cov, pm.gp.cov.BaseCovariance):
        raise InputError("cov must be a (station, station) matrix. Call a kernel: k(coords).")
    mu, cov = (pt.as_tensor(x.to_numpy() if hasattr(x, "to_numpy") else x) for x in (mu, cov))
    days, stations = (None, None) if observed is None else observed.type.shape
    if cov.ndim != 2 or len({*cov.type.shape, stations} - {None}) > 1:
        table = f", and observed has {stations} columns" if stations else ""
        raise InputError(
            f"cov must have a row and a column for each station. Its shape is {cov.type.shape}"
            f"{table}. The table has a row for each time and a column for each station."
        )
    wanted = (days, stations or cov.type.shape[0])
    sizes = zip(mu.type.shape[::-1], wanted[::-1], strict=False)
    if mu.ndim > 2 or any(size not in (1, None, want) and want for size, want in sizes):
        raise InputError(
            f"mu has shape {mu.type.shape}, which does not broadcast to (time, station) = "
            f"{wanted}. For a mean that varies only with time, give mu[:, None]."
        )
    return mu + pt.zeros(wanted[1] or cov.shape[0]), cov


def _degrees(nu: Any) -> list[Any]:
    """The degrees of freedom, or nothing for Gaussian days."""
    if nu is None:
        return []
    nu = pt.as_tensor(nu)
    if nu.ndim or (_known(nu) and not nu.data > 2):
        raise InputError(
            "nu must be one number above 2, or the days would have no covariance. Give it a prior "
            "such as 2 + pm.Gamma(...), or leave it out for Gaussian days."
        )
    return [] if _known(nu) and np.isinf(nu.data) else [nu.astype("float64")]


def log_density(
    value: Any, mu: Any, cov: Any, nu: Any = None, *, seen: np.ndarray | None = None
) -> Any:
    """Each day's log density. ``seen`` marks the values, and is read from a constant table."""
    if value.ndim == 1:
        return log_density(
            pt.constant(value.data[None]) if _known(value) else value[None], mu, cov, nu
        )[0]
    if seen is None:
        seen = ~np.isnan(value.data) if _known(value) else np.ones((1, 1), bool)
    if stations := value.type.shape[1]:  # known shapes make the graph smaller
        cov = pt.specify_shape(cov, (stations, stations))
    precision, log_det = _inverse(cov)
    residuals = pt.where(seen, value - mu, 0.0)
    # Take each day as complete, with residuals of zero in its gaps, and then correct for that.
    squares = ((residuals @ precision) * residuals).sum(axis=1)
    log_dets, count = pt.full_like(squares, log_det), cov.shape[0] - (~seen).sum(axis=1)
    all_squares = (precision * _scatter(value, mu, seen, residuals)).sum()
    all_dets, all_count = value.shape[0] * log_det, value.shape[0] * cov.shape[0] - (~seen).sum()
    for days in _batches(seen):
        less, more = _gap_correction(residuals[days], precision, seen[days])
        squares, log_dets = squares[days].inc(-less), log_dets[days].inc(more)
        all_squares, all_dets = all_squares - less.sum(), all_dets + more.sum()
    if (empty := ~seen.any(axis=1)).any():
        log_dets, all_dets = pt.where(empty, 0.0, log_dets), all_dets - empty.sum() * log_det
    if nu is not None:
        nu = nu.reshape(())
        each = one_day.log_density(squares, log_dets, count, nu, pt)
        return pt.where(nu > 2, _if_definite(each, log_det), -np.inf)
    each = one_day.log_density(squares, log_dets, count)
    total = one_day.log_density(all_squares, all_dets, all_count)
    return with_total(_if_definite(each, log_det), _if_definite(total, log_det))


def covariance_log_density(sample: Any, cov: Any, n_days: int) -> Any:
    """The log density of zero-mean days of which only the sample covariance is known."""
    precision, log_det = _inverse(cov)
    mean = one_day.log_density((precision * sample).sum(), log_det, cov.shape[0])
    return _if_definite(n_days * mean, log_det)


def _known(value: Any) -> bool:
    return isinstance(value, Constant)


def _inverse(cov: Any) -> Any:
    """The precision and the log determinant, with their gradient in closed form.

    Through the Cholesky factor, it would be slower to run and much slower to compile.
    """
    given = cov.type()
    root = pt.linalg.cholesky(given)
    half = pt.linalg.solve_triangular(root, pt.eye(cov.type.shape[0] or root.shape[0]), lower=True)
    found = [half.T @ half, 2 * pt.log(pt.diagonal(root)).sum()]
    return OpFromGraph([given], found, inline=True, pullback=_pull_back_inverse)(cov)


def _pull_back_inverse(inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
    precision, (by_precision, by_log_det) = outputs[0], cotangents
    return [by_log_det * precision - precision @ by_precision @ precision]


def _if_definite(density: Any, log_det: Any) -> Any:
    # A covariance that is not positive definite has a Cholesky factor of NaN.
    return pt.where(pt.isnan(log_det), -np.inf, density)


def _scatter(value: Any, mu: Any, seen: np.ndarray, residuals: Any) -> Any:
    """The residuals' sums of products; for a steady mean, from sums that PyTensor takes once."""
    if mu.ndim == 2 and mu.type.shape[0] != 1:
        return residuals.T @ residuals
    present = pt.broadcast_to(seen.astype(float), value.shape)
    # Sums about the stations' own means lose no digits when the values are far from zero.
    means = pt.where(seen, value, 0.0).sum(axis=0) / pt.maximum(present.sum(axis=0), 1)
    centred, shift = pt.where(seen, value - means, 0.0), mu.ravel() - means
    cross = (centred.T @ present) * shift
    return centred.T @ centred - cross - cross.T + (present.T @ present) * pt.outer(shift, shift)


def _gap_correction(residuals: Any, precision: Any, seen: np.ndarray) -> Any:
    """What integrating out each day's gaps takes from its distance, and adds to its log det.

    With ``P`` the precision, ``g`` the gaps and ``b = (P r)[g]``, they are ``b' P[g, g]⁻¹ b`` and
    ``log det P[g, g]``.
    """
    n, counts = seen.shape[1], (~seen).sum(axis=1)
    patterns, pattern = np.unique(seen, axis=0, return_inverse=True)
    # Each pattern's gaps come first, padded to one length by stations that are then masked.
    gaps = np.argsort(patterns, axis=1, kind="stable")[:, : counts.max()]
    real = ~np.take_along_axis(patterns, gaps, axis=1)
    blocks = precision.ravel()[n * gaps[:, :, None] + gaps[:, None, :]]
    both = real[:, :, None] & real[:, None, :]
    roots = pt.linalg.cholesky(pt.where(both, blocks, np.eye(gaps.shape[1])))[pattern]
    pulls = (residuals @ precision).ravel()[n * np.arange(len(seen))[:, None] + gaps[pattern]]
    whitened = pt.linalg.solve_triangular(roots, pulls * real[pattern], lower=True, b_ndim=1)
    return (whitened**2).sum(axis=1), 2 * pt.log(pt.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)


def _batches(seen: np.ndarray) -> Sequence[Indices]:
    """The days with gaps. Those with many are set apart, if padding the rest to match is dear."""
    counts = (~seen).sum(axis=1)
    days = np.flatnonzero((counts > 0) & seen.any(axis=1))
    if not days.size:
        return []
    days = days[np.argsort(counts[days], kind="stable")]
    cubes, before = counts[days].astype(float) ** 3, np.arange(1, len(days) + 1)
    costs: Array = before * cubes + (len(days) - before) * cubes[-1]
    if costs[-1] < max(2 * costs.min(), _WORTH_A_BATCH):
        return [days]
    return np.split(days, [costs.argmin() + 1])


def _normal(mu: Any, cov: Any, size: Any) -> Any:
    return pm.MvNormal.dist(mu, cov, size=size)


def _student(mu: Any, cov: Any, nu: Any, size: Any) -> Any:
    nu = nu.reshape(())
    return pm.MvStudentT.dist(nu, mu=mu, scale=cov * (nu - 2) / nu, size=size)


def _support_point(rv: Any, size: Any, mu: Any, *others: Any) -> Any:
    return pt.broadcast_to(mu, rv.shape)


def _definition(parameters: Sequence[Any]) -> dict[str, Any]:
    gaussian = len(parameters) == 2
    return {
        "dist": _normal if gaussian else _student,
        "logp": log_density,
        "support_point": _support_point,
        "signature": "(n),(n,n)->(n)" if gaussian else "(n),(n,n),()->(n)",
        "class_name": "Replicates",
    }

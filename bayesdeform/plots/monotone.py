"""The one-dimensional integrals from which a warp is built."""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..fits import Fit
from ..model.field import Field
from . import canvas
from .canvas import GivenPanels, Panels

_STYLES = ("-", "--", "-.", ":")


def plot_monotone(fit: Fit, *, ax: GivenPanels = None) -> Panels:
    """Draw the functions ``g11, g12, g21, g22`` of ``y_i = g_i1(x1) + g_i2(x2)``, with 90% bands.

    ``x1`` and ``x2`` run over the unit square that holds the stations. The data cannot tell the
    scale of an :class:`AdditiveWarp`, so each of its draws is scaled to keep the stations' spread.
    A :class:`LayeredWarp` has four curves for each layer, along that layer's own axes, and only
    its ``g11`` and ``g22`` need be monotone.

    Parameters
    ----------
    fit
        A fit of either kind, whose warp has a layer.
    ax
        Four axes, in the order above. The default is a new figure.

    Returns
    -------
    numpy.ndarray
        The four axes.
    """
    canvas.require_fit(fit)
    if not (layers := fit.spec.warp.n_layers):
        raise InputError(
            "A warp with layers=0 is linear, so it has no monotone functions. "
            "plot_anisotropy shows what it does."
        )
    t = np.linspace(0, 1, 129)
    estimate = np.mean([_integrals(field, t) for field in fit._estimates()], axis=0)
    draws = np.array([_integrals(field, t) for field in fit._draws()])
    axes = canvas.panels(ax, 4, (3.6, 2.8))
    for f, each in enumerate(axes):
        for layer in range(layers):
            colour = canvas.COLOURS[layer % len(canvas.COLOURS)]
            name = f"Layer {layer}" if layers > 1 else "Estimate"
            style = _STYLES[layer % len(_STYLES)]
            each.plot(t, estimate[layer, f], style, color=colour, label=name)
            key = canvas.uncertainty(fit, "band") if layer == layers - 1 else None
            canvas.band(each, t, draws[:, layer, f], colour, key)
        i, j = f // 2 + 1, f % 2 + 1
        each.set(xlabel=f"$x_{j}$ (unit square)", ylabel=f"$g_{{{i}{j}}}(x_{j})$", xlim=(0, 1))
    axes[0].legend(loc="upper left", frameon=False, fontsize="small")
    return axes


def _integrals(field: Field, t: Array) -> Array:
    problem = field.problem
    warp = problem.spec.warp
    curves = field._evaluate(warp.integrals, t)
    if warp.kind == "layered":
        return curves
    images = field._evaluate(warp.apply, problem.unit)
    return curves * np.sqrt(problem.unit.var(axis=0).sum() / images.var(axis=0).sum())

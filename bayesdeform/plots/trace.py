"""The progress of an alternating fit."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..fits import Fit, MapFit
from .canvas import BLUE, GREY, INK, ORANGE, panel, require_fit

_STEPS = {
    "start": ("Start", "D", INK),
    "covariance": ("Covariance step", "s", ORANGE),
    "coefficients": ("Deformation step", "o", BLUE),
}


def plot_trace(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw how the objective rose to its final value, step by step, in an alternating fit.

    The scale is logarithmic, so the last small gains show as well as the first large ones.

    Parameters
    ----------
    fit
        A fit from ``fit_map(method="alternating")``.
    ax
        The axes. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_fit(fit)
    if not isinstance(fit, MapFit):
        raise InputError(
            'plot_trace draws the steps of fit_map(method="alternating"). '
            "For a sampler's chains, use arviz.plot_trace(fit.idata)."
        )
    trace = fit.trace
    final = trace["objective"].iloc[-1]
    shortfall = trace["objective"] - final
    # An iteration ends with the deformation's step, so the covariance's comes half way through.
    position = trace["iteration"] - 0.5 * (trace["step"] == "covariance")

    ax = panel(ax, (5.2, 3.8))
    ax.set_yscale("symlog", linthresh=1e-3)
    ax.plot(position, shortfall, color=GREY, linewidth=0.8)
    size = 4 if len(trace) < 100 else 2
    for step, (label, marker, colour) in _STEPS.items():
        if (rows := trace["step"] == step).any():
            ax.plot(position[rows], shortfall[rows], marker, color=colour, ms=size, label=label)
    objective = "Log posterior" if fit.idata.attrs["prior"] else "Log likelihood"
    objective = objective if fit.weight == 1 else f"Weighted {objective.lower()}"
    ax.set(xlabel="Iteration", ylabel=f"{objective} − final value")
    ax.set_title(f"Final value {final:,.2f}".replace("-", "−"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="lower right", frameon=False, fontsize="small")
    return ax

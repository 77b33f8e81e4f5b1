"""Open a saved fit."""

from os import PathLike

from . import netcdf, released
from .map import MapFit
from .posterior import PosteriorFit


def load(path: str | PathLike[str]) -> MapFit | PosteriorFit:
    """Open a file that :meth:`Fit.save` wrote, in this release or an earlier one.

    Raises
    ------
    InputError
        If the file is not a fit, is damaged, or is from a later release.
    """
    problem, idata = netcdf.read(path)
    at_mode = idata.attrs["method"] in ("map", "joint", "alternating")
    return (MapFit if at_mode else PosteriorFit)(problem, released.migrate(idata))

"""The file format of a fit: its DataTree, with the data as one more group.

The root's attributes hold the format's version, the specification as JSON, and a digest. Every
later release must open every earlier version: see docs/architecture.md before changing anything.
"""

import io
import json
from numbers import Real
from os import PathLike
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from .. import __version__
from ..data import StationData
from ..errors import InputError
from ..files import local, replacing
from ..model.problem import Problem
from ..model.spec import PLAIN, Spec
from ..model.station_effects import StationEffects
from ..transforms import LatentProblem
from . import digest

FORMAT_VERSION = 3
_MARK, _DATA, _LATENT = "bayesdeform_format", "station_data", "latent_data"
_TERMS, _EFFECTS, _OFF = "neighbours", "station_effects", "switched_off"


def write(path: str | PathLike[str], problem: Problem, idata: xr.DataTree) -> None:
    """Write a fit."""
    tree = idata.copy()
    tree[_DATA] = problem.recorded.to_dataset()
    if isinstance(problem, LatentProblem):
        tree[_LATENT] = problem.to_dataset()
    if problem.vecchia:  # they were chosen on a pilot fit's map, and define the likelihood
        tree[_TERMS] = xr.Dataset({"index": (("row", "member"), problem.neighbours.astype("i4"))})
    if problem.spec.station_effects:
        tree[_EFFECTS] = problem.effects.to_dataset()
    tree.attrs = dict(idata.attrs) | {
        _MARK: FORMAT_VERSION,
        "bayesdeform_version": __version__,
        "specification": json.dumps(problem.spec.to_dict()),
    }
    if problem.vector.switched_off:
        tree.attrs[_OFF] = " ".join(problem.vector.switched_off)
    # HDF5 does not survive a full disk gracefully, so the file is made in memory.
    content = io.BytesIO()
    encoding = {node.path: _prepare(node) for node in tree.subtree}
    tree.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    stored = digest.of_file(content)
    with h5netcdf.File(content, "r+") as file:
        file.attrs["digest"] = stored
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def _prepare(node: xr.DataTree) -> dict[Any, dict[str, Any]]:
    """Put what other samplers leave in a group into forms that NetCDF has; return its encoding."""
    node.attrs = {k: _attribute(v) for k, v in node.attrs.items() if v is not None}
    encoding = {}
    for name, variable in node.data_vars.variables.items():
        variable.encoding = {}  # the packing of the file that it came from could round it
        if variable.dtype.kind == "O":
            missing, values = variable.isnull().to_numpy(), variable.to_numpy()
            if all(isinstance(value, Real) for value in values[~missing]):
                variable.data = np.where(missing, np.nan, values).astype(float)
            else:
                variable.data = np.where(missing, "", values).astype(str)
        if variable.size > 1e6 and variable.dtype.kind == "f":
            encoding[name] = {"zlib": True, "complevel": 1}
    return encoding


def _attribute(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    return json.dumps(value) if isinstance(value, dict) else value


def read(path: str | PathLike[str]) -> tuple[Problem, xr.DataTree]:
    """Read a fit wholly into memory, and check it."""
    if not (file := local(path)).is_file():
        raise InputError(f"There is no file {path}. Give the fit.nc that a fit was saved to.")
    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            _require_version(path, opened.attrs)
            tree = opened.load()
        stated = tree.attrs.pop("digest")
        found = digest.of_version_1(tree) if tree.attrs[_MARK] == 1 else [digest.of_file(file)]
        whole = stated in found
    except (InputError, PermissionError):
        raise
    except Exception as error:  # HDF5 reports damage with errors of every kind
        raise InputError(
            f"{path} is damaged, or is not a bayesdeform fit: it cannot be read as NetCDF-4. "
            "Restore it from a copy, or fit again."
        ) from error
    if not whole:
        raise InputError(
            f"{path} is damaged, or was edited: its contents do not match their digest. Restore it "
            "from a copy, or read what is left with xarray.open_datatree."
        )
    entries = json.loads(tree.attrs.pop("specification"))
    # A key that a file lacks is for something that its release did not have.
    spec = Spec.from_dict(PLAIN | (_from_version_1(entries) if tree.attrs[_MARK] == 1 else entries))
    del tree.attrs[_MARK], tree.attrs["bayesdeform_version"]
    for node in tree.subtree:
        for variable in node.variables.values():
            variable.encoding = {}
    data = StationData.from_dataset(tree[_DATA].to_dataset())
    problem = (
        LatentProblem.from_dataset(spec, data, tree[_LATENT].to_dataset())
        if _LATENT in tree.children
        else Problem(spec, data)
    )
    if _EFFECTS in tree.children:
        problem.use_effects(StationEffects.from_dataset(tree[_EFFECTS].to_dataset()))
    if "day_dof" not in tree["posterior"]:
        problem.use_gaussian_days()
    problem.vector.switch_off(tree.attrs.pop(_OFF, "").split())
    problem.vecchia = _TERMS in tree.children  # whatever "auto" would choose today
    if problem.vecchia:
        problem.neighbours = tree[_TERMS]["index"].to_numpy().astype(np.int64)
    return problem, tree.drop_nodes([_DATA, _LATENT, _TERMS, _EFFECTS], errors="ignore")


def _from_version_1(entries: dict) -> dict:
    """What version 1 had no key for, as it behaved then."""
    decay = {"decay": 0.5} if entries["warp"]["kind"] == "layered" else {}
    return entries | {"warp": entries["warp"] | decay}


def _require_version(path: str | PathLike[str], attrs: dict) -> None:
    if _MARK not in attrs:
        raise InputError(
            f"{path} is a NetCDF file, but not a bayesdeform fit. For station data, use "
            "read_stations; for anything else, xarray.open_datatree."
        )
    if attrs[_MARK] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {attrs[_MARK]}, from a newer release. Version {__version__} reads "
            f"up to format {FORMAT_VERSION}. Upgrade bayesdeform."
        )

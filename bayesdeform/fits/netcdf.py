"""The file format of a fit: its DataTree, with the data as one more group.

The root's attributes hold the format's version, the specification as JSON, and a digest. Every
later release must open every earlier version: see docs/architecture.md before changing anything.
"""

import hashlib
import io
import json
from os import PathLike
from pathlib import Path

import h5netcdf
import numpy as np
import xarray as xr

from .. import __version__
from ..data import StationData
from ..errors import InputError
from ..files import replacing
from ..model.problem import Problem
from ..model.spec import PLAIN, Spec

FORMAT_VERSION = 2
_MARK, _DATA = "bayesdeform_format", "station_data"


def write(path: str | PathLike[str], problem: Problem, idata: xr.DataTree) -> None:
    """Write a fit."""
    tree = idata.copy()
    tree[_DATA] = problem.data.to_dataset()
    tree.attrs = dict(idata.attrs) | {
        _MARK: FORMAT_VERSION,
        "bayesdeform_version": __version__,
        "specification": json.dumps(problem.spec.to_dict()),
    }
    tree.attrs["digest"] = _digest(tree)
    # HDF5 does not survive a full disk gracefully, so the file is made in memory.
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        for node in tree.subtree:
            large = [k for k, v in node.data_vars.items() if v.size > 1e6 and v.dtype.kind == "f"]
            # `tree.to_netcdf` writes the same, after half a second spent importing Dask.
            node.to_dataset(inherit=False).dump_to_store(
                xr.backends.H5NetCDFStore(file, group=node.path, mode="w"),
                encoding={name: {"zlib": True, "complevel": 1} for name in large},
            )
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def read(path: str | PathLike[str]) -> tuple[Problem, xr.DataTree]:
    """Read a fit wholly into memory, and check it."""
    if not Path(path).expanduser().is_file():
        raise InputError(f"There is no file {path}. Give the fit.nc that a fit was saved to.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            _require_version(path, opened.attrs)
            tree = opened.load()
        whole = tree.attrs.pop("digest") == _digest(tree)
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
    spec = Spec.from_dict(_from_version_1(entries) if tree.attrs[_MARK] == 1 else entries)
    del tree.attrs[_MARK], tree.attrs["bayesdeform_version"]
    for node in tree.subtree:
        for variable in node.variables.values():
            variable.encoding = {}
    data = StationData.from_dataset(tree[_DATA].to_dataset())
    return Problem(spec, data), tree.drop_nodes(_DATA)


def _from_version_1(entries: dict) -> dict:
    """What version 1 had no key for, as it behaved then."""
    return entries | PLAIN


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


def _digest(tree: xr.DataTree) -> str:
    """A hash of the specification, the weight, the station ids and every real-valued variable."""
    stations = [str(station) for station in tree[_DATA]["station"].to_numpy()]
    described = [tree.attrs["specification"], float(tree.attrs["weight"]), stations]
    digest = hashlib.sha256(json.dumps(described).encode())
    for node in sorted(tree.subtree, key=lambda node: node.path):
        for name in sorted(map(str, node.data_vars)):
            if (values := node[name].to_numpy()).dtype.kind == "f":
                digest.update(f"{node.path}/{name}".encode())
                # NaN has many bit patterns, and writing need not keep them.
                digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
    return digest.hexdigest()

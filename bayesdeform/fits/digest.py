"""The hash by which a damaged or edited fit file is known."""

import hashlib
import json
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

# Each one doubles the digests to try.
_MOST_DOUBTFUL = 8


def of_file(file: Any) -> str:
    """Hash the specification, the weight and every variable, as stored and before any decoding."""
    with xr.open_datatree(file, engine="h5netcdf", decode_cf=False, cache=False) as tree:
        digest = hashlib.sha256(json.dumps(_described(tree)).encode())
        for node in sorted(tree.subtree, key=lambda node: node.path):
            variables = node.to_dataset(inherit=False).variables
            for name in sorted(map(str, variables)):
                values = variables[name].to_numpy()
                digest.update(json.dumps([node.path, name, values.shape]).encode())
                digest.update(_content(values))
    return digest.hexdigest()


def of_version_1(tree: xr.DataTree) -> Iterator[str]:
    """Yield the digests that format 1 could have given to what is now in ``tree``.

    It hashed the variables that were floats in memory. Some others are floats once read: an array
    of objects, as a sampler keeps its messages in, and integers that were given a fill value.
    """
    floats = {
        f"{node.path}/{name}": node[name]
        for node in sorted(tree.subtree, key=lambda node: node.path)
        for name in sorted(map(str, node.data_vars))
        if node[name].dtype.kind == "f"
    }
    doubtful = [
        name
        for name, array in floats.items()
        if np.dtype(array.encoding.get("dtype", float)).kind != "f"
        or ("sample_stats/" in name and array.isnull().any())
    ][:_MOST_DOUBTFUL]
    omissions = [some for n in range(len(doubtful) + 1) for some in combinations(doubtful, n)]
    omissions += [(name,) for name in floats if "sample_stats/" in name and name not in doubtful]
    stations = [str(station) for station in tree["station_data/station"].to_numpy()]
    for omitted in omissions:
        digest = hashlib.sha256(json.dumps([*_described(tree), stations]).encode())
        for name, array in floats.items():
            if name not in omitted:
                digest.update(name.encode() + _content(array.to_numpy()))
        yield digest.hexdigest()


def _described(tree: xr.DataTree) -> list[Any]:
    return [tree.attrs["specification"], float(tree.attrs["weight"])]


def _content(values: np.ndarray) -> bytes:
    if values.dtype.kind == "f":
        # NaN has many bit patterns, and copying a file need not keep them.
        return np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes()
    if values.dtype.kind in "biu":
        return values.astype("<i8").tobytes()
    return json.dumps([str(value) for value in values.ravel()]).encode()

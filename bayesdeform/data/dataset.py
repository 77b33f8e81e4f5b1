"""`StationData` as a plain dataset. Saved fits contain it, so the layout may only grow."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from . import gridded
from .climatology import Climatology, Terms
from .contents import Contents

LAYOUT = 1
MARK = "station_data_layout"


def to_dataset(data: Contents) -> xr.Dataset:
    """Lay the data out as numbers and text that any NetCDF reader can open."""
    dataset = xr.Dataset({"position": data.coords, "name": ("station", data.names)})
    if data.covariance is not None:
        dataset["covariance"] = data.covariance
    else:
        dataset["observed"] = data.values.drop_attrs()
    if data._covariates is not None:
        dataset["covariates"] = data._covariates
    if data.climatology is not None:
        terms = {
            name: int(value) if isinstance(value, bool) else value
            for name, value in vars(data.climatology.terms).items()
            if value != ""
        }
        dataset["climatology"] = (("term", "station"), data.climatology.coefficients, terms)
    if data._covariate_units:
        dataset.attrs["covariate_units"] = json.dumps(data._covariate_units)
    if data._grid is not None:
        dataset = gridded.with_grid(dataset, data._grid)
    if data.true_distances:
        dataset.attrs["true_distances"] = 1
    described = {"crs": data.crs, "variable": data.variable, "units": data.units}
    return dataset.assign_attrs(
        {MARK: LAYOUT, "n_times": data.n_times, "notes": json.dumps(data.notes)},
        **{name: text for name, text in described.items() if text is not None},
    )


def from_dataset(dataset: xr.Dataset) -> tuple[dict[str, Any], dict[str, Any]]:
    """Undo `to_dataset`: return a constructor's arguments, and the fields that it does not set."""
    attrs = dataset.attrs
    if MARK not in attrs:
        raise InputError("This dataset did not come from to_dataset(). Use read_stations for it.")
    if attrs[MARK] > LAYOUT:
        raise InputError("These data were saved by a later version of bayesdeform. Upgrade it.")
    position = dataset["position"].transpose("station", "axis")
    arguments: dict[str, Any] = {
        "coords": position,
        "lonlat": "lon" in position.indexes["axis"],
        "names": dataset["name"].to_numpy(),
        "units": attrs.get("units"),
    }
    if "covariates" in dataset:
        arguments["covariates"] = dataset["covariates"].transpose("station", ...).to_pandas()
    if "covariance" in dataset:
        arguments |= {"cov": dataset["covariance"], "n_times": int(attrs["n_times"])}
    else:
        arguments["values"] = dataset["observed"]
    climatology = None
    if (saved := dataset.get("climatology")) is not None:
        terms = {name: type(v)(saved.attrs.get(name, v)) for name, v in asdict(Terms()).items()}
        climatology = Climatology(Terms(**terms), np.array(saved.transpose("term", "station")))
    return arguments, {
        "crs": attrs.get("crs"),
        "variable": attrs.get("variable"),
        "notes": tuple(json.loads(attrs["notes"])),
        "climatology": climatology,
        "true_distances": "true_distances" in attrs,
        "_covariate_units": json.loads(attrs.get("covariate_units", "{}")),
        "_grid": gridded.saved_grid(dataset),
    }

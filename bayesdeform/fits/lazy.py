"""A prediction as Dask arrays, which is computed a chunk at a time, here or on a cluster."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..extras import require_extra
from .places import Places

if TYPE_CHECKING:
    from ..prediction.predictor import Predictor

_VALUES = 2**22  # of one variable in a chunk: 32 MB
# A place's kriging weights serve all of a chunk's days, so chunks are long in time.
_DAYS = 1024
_SIDE = 512


@dataclass(frozen=True, eq=False)
class _Chunks:
    """What a worker needs for any chunk. It is one node of the graph, so it is sent only once."""

    predictor: "Predictor"
    live: NDArray[np.intp]
    shape: tuple[int, ...]


def lazy_variables(predictor: "Predictor", places: Places) -> dict[str, Any]:
    """Each of the predictor's variables, as a Dask array that ends in ``places.shape``."""
    array = require_extra("dask.array", "dask", "lazy=True")
    from dask import delayed

    # The variables are layers of one array, so that a chunk is kriged once for them all.
    depths = [
        len(predictor.question.quantiles) if n == "quantiles" else 1
        for n in predictor.question.names
    ]
    shape = (sum(depths), predictor.shape[0], *places.shape)
    token = uuid4().hex
    source = _Chunks(predictor, places.live, places.shape)
    layers = array.map_blocks(
        _chunk,
        delayed(source, name=f"predictor-{token}", traverse=False),
        chunks=array.core.normalize_chunks((-1, *_chunk_shape(shape[1:], predictor)), shape),
        meta=np.empty((0,) * len(shape)),
        name=f"krige-{token}",
    )
    starts = np.cumsum([0, *depths]).tolist()
    return {
        name: layers[start : start + depth] if name == "quantiles" else layers[start]
        for name, start, depth in zip(predictor.question.names, starts, depths, strict=False)
    }


def _chunk_shape(shape: tuple[int, ...], predictor: "Predictor") -> tuple[int, ...]:
    """Days, then points; or a square tile whose side is a power of two, as a GeoTIFF's are."""
    length = periods.longest if (periods := predictor.question.periods) else 1
    days = min(shape[0], max(_DAYS // length, 1))
    points = min(max(_VALUES // (days * length), 1), _SIDE**2)
    if len(shape) == 2:
        return days, points
    side = 2 ** int(np.log2(points) / 2)
    return days, side, side


def _chunk(source: _Chunks, block_info: Any = None) -> Array:
    _, days, *window = block_info[None]["array-location"]
    chunk = np.full(block_info[None]["chunk-shape"], np.nan)
    cells = np.ravel_multi_index(np.ix_(*(np.arange(*span) for span in window)), source.shape)
    index = np.searchsorted(source.live, cells).clip(max=len(source.live) - 1)
    if (alive := source.live[index] == cells).any():
        found = source.predictor.block(slice(*days), index[alive])
        layers = [found[name] for name in source.predictor.question.names]
        chunk[:, :, alive] = np.concatenate([v.reshape(-1, *v.shape[-2:]) for v in layers])
    return chunk

"""Names for the array types in annotations."""

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Indices = NDArray[np.int64]
type Seed = int | np.random.Generator | None

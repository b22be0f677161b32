"""These are the types of the arrays that hold samples."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Shapes: TypeAlias = Mapping[str, int | None]
"""Each name has the size of its vector, or None for a scalar."""
Values: TypeAlias = Mapping[str, Any]
"""Values are arrays by name. What is the same for all samples may be a float, or a vector `(size, 1)`."""

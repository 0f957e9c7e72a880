"""Array types shared by the layers."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.intp]
Labels: TypeAlias = tuple[Any, ...] | None
Penalty: TypeAlias = float | Floats
#: Compressed sparse rows as (indptr, indices, values); SciPy's class is slow to construct.
Rows: TypeAlias = tuple[Indices, NDArray[np.intc], Floats]

"""Each variable's lasso on the others, against one fixed Gram matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dgemv

from ..._types import Floats, Rows
from .blocks import compress
from .sweep import lasso

__all__ = ["regress_columns"]


def regress_columns(
    gram: Floats,
    weights: Floats,
    start: Rows,
    n_threads: int,
    is_late: Callable[[], bool] | None = None,
) -> tuple[Rows, Floats]:
    """Row j of the answer holds variable j's coefficients b, found from that row of `start`.

    With s its row of `gram`, w its penalties and the gradient ``g = s - gram b``, it also gets
    four sums: <b, s>, <b, g>, <|b|, w>, and the most by which a |g| exceeds its w. They describe
    b even if its lasso broke down. `is_late` is asked every so often; once it says yes, the
    variables that are left keep their start.
    """
    p = len(gram)
    indptr, indices, values = start
    coefficients = np.zeros((p, p))
    sums = np.empty((p, 4))
    for j, beta in enumerate(coefficients):
        own = slice(indptr[j], indptr[j + 1])
        beta[indices[own]] = values[own]
        weight = weights[0] * weights[0, j] if len(weights) == 1 else weights[j]
        late = is_late is not None and is_late()
        fitted = None if late else lasso(gram, j, gram[j], weight, beta)
        gradient = gram[j] - (dgemv(1.0, gram.T, beta) if fitted is None else fitted)
        gradient[j] = 0
        sums[j, :3] = (beta * gram[j]).sum(), (beta * gradient).sum(), (abs(beta) * weight).sum()
        sums[j, 3] = (abs(gradient) - weight).max(initial=0)
    return compress(coefficients, np.ones(p), 1), sums

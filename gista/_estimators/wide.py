"""`solve_data` for checked samples, without its warning: the drop-in gives its own."""

from __future__ import annotations

import math
import time
from typing import Any

from .._data._batches import Problem
from .._data._columns import measure_columns
from .._data._solve import _solve_components
from .._data._workers import start_workers
from .._input import check_options
from .._solution import Solution
from .._types import Floats, Labels


def solve_wide(
    samples: Floats,
    labels: Labels,
    alpha: float,
    *,
    assume_centered: bool,
    penalize_diagonal: bool,
    **settings: Any,
) -> Solution:
    options = check_options(solver="auto", max_time=None, **settings)
    columns = measure_columns(
        samples,
        labels,
        standardize=False,
        assume_centered=assume_centered,
        allow_zero_variance=penalize_diagonal,
    )
    problem = Problem(alpha, penalize_diagonal, options, math.inf, init=None)
    with start_workers(columns, None, options.n_threads) as workers:
        return _solve_components(workers, problem, time.time(), False)

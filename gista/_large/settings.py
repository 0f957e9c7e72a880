"""What all the components of one call share, apart from the data."""

from __future__ import annotations

from dataclasses import dataclass

from .._models.plain.solvers.warm_start import WarmStart
from .._problem.options import Options
from .._problem.products import ProductCovariance
from .._types import Floats


@dataclass(frozen=True)
class Settings:
    alpha: float
    penalize_diagonal: bool
    options: Options
    init: WarmStart | None

    def diagonal(self, columns: ProductCovariance) -> Floats:
        """Of the optimal W."""
        return columns.norm**2 + (self.alpha if self.penalize_diagonal else 0)

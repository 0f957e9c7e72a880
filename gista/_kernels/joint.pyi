from gista._kernels.twins.joint import joint_prox as joint_prox
from gista._types import Floats

class JointRegressions:
    """Row j of each `precision` is column j's own estimate, so they are not quite symmetric."""

    precision: Floats
    dual: Floats

    def __init__(
        self,
        coupling: int,
        S: Floats,
        alpha: Floats,
        beta: Floats,
        weights: Floats,
        precision: Floats,
        dual: Floats,
    ) -> None: ...
    def sweep(self, start: int, reduction: float, omega: float) -> tuple[int, float]:
        """Update columns for a while. Returns the next one, and the weighted change of W.

        Each column's squared moves shrink by `reduction`, and `omega` over-relaxes its change.
        """

"""`GraphicalVAR`: a temporal and a contemporaneous network, of one series or of many people's."""

from .estimator import GraphicalVAR

__all__ = ["GraphicalVAR"]

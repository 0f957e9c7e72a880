"""Read what there is to draw from a Solution or a fitted estimator."""

from ..inference._fitted import Groups, read_groups, read_network, upper_edges, wrong_result

__all__ = ["Groups", "as_text", "read_groups", "read_network", "upper_edges", "wrong_result"]


def as_text(label: object) -> str:
    """Escape dollar signs, which Matplotlib would read as mathematics."""
    return str(label).replace("$", r"\$")

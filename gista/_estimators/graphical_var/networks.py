"""Reading the networks of a fitted `GraphicalVAR`."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._engine.edges import Edge, edge_table, to_networkx
from ..._engine.result import describe_proof
from ..._types import Floats
from ..._validation.labels import listing
from ..two_penalties import TwoPenaltyEstimator

#: The attributes that only a fit with `subjects` has.
OF_PEOPLE = ("between_", "subject_coefficients_", "subject_means_", "coefficient_spread_")
#: Those that are None unless tests chose the networks.
OF_TESTS = ("z_scores_", "q_values_", "temporal_z_scores_", "temporal_q_values_", "penalties_")


def partial_directed_correlation(coefficients: Floats, theta: Floats) -> Floats:
    noise = np.outer(np.linalg.inv(theta).diagonal(), theta.diagonal())
    return coefficients / np.sqrt(noise + coefficients**2)


class TemporalNetworks(TwoPenaltyEstimator):
    _fitted_fdr: float | None = None  # None if penalties chose the networks
    _no_between = "the fit had no subjects."

    def __getattr__(self, name: str) -> Any:
        if name not in OF_PEOPLE:
            return super().__getattr__(name)
        check_is_fitted(self)
        reason = self._no_between if name == "between_" else TemporalNetworks._no_between
        raise AttributeError(f"There is no {name}: {reason}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "coefficients_" in state:  # a fit that is older than these attributes
            state = dict.fromkeys(("subjects_", *OF_TESTS)) | state
        super().__setstate__(state)

    def subject_network(self, subject: Any) -> Floats:
        """One person's effects as partial directed correlations, with the group's `precision_`.

        Parameters
        ----------
        subject : label
            One of `subjects_`.

        Returns
        -------
        ndarray of shape (p, p)
            Entry (i, j) is the effect of variable j on variable i one step later.
        """
        check_is_fitted(self)
        if self.subjects_ is None:
            raise ValueError("The fit had no subjects: pass them to fit.")
        if subject not in self.subject_coefficients_:
            raise ValueError(f"There is no subject {subject!r} among {listing(self.subjects_)}.")
        return partial_directed_correlation(self.subject_coefficients_[subject], self.precision_)

    def directed_edges(self, subject: Any = None) -> list[Edge]:
        """List the temporal effects, strongest first, with those of a variable on itself.

        Parameters
        ----------
        subject : label, optional
            One of `subjects_`, for that person's effects in place of the group's.

        Returns
        -------
        list of Edge
            `source` acts on `target` one step later, and `weight` is their partial directed
            correlation.
        """
        table = self.directed_edge_table(subject)
        return list(map(Edge, table["source"], table["target"], table["weight"].tolist()))

    def directed_edge_table(self, subject: Any = None) -> dict[str, Any]:
        """`directed_edges` as the columns ``source``, ``target`` and ``weight``.

        If tests chose the arrows, the group's also have ``z`` and ``q_value``. pandas' and polars'
        ``DataFrame`` take the dict.
        """
        check_is_fitted(self)
        weights = self.partial_directed_correlation_
        if subject is not None:
            weights = self.subject_network(subject)
        sources, targets = np.nonzero(weights.T)
        order = np.argsort(-abs(weights[targets, sources]), kind="stable")
        arrows = (targets[order], sources[order])
        names = self._labels or range(self.n_features_in_)
        table = {
            "source": [names[j] for j in sources[order].tolist()],
            "target": [names[i] for i in targets[order].tolist()],
            "weight": weights[arrows],
        }
        if subject is None and self.temporal_z_scores_ is not None:
            table["z"] = self.temporal_z_scores_[arrows]
            table["q_value"] = self.temporal_q_values_[arrows]
        return table

    def edge_table(self) -> dict[str, Any]:
        """The contemporaneous `edges` as the columns ``source``, ``target`` and ``weight``.

        If tests chose them, they also have ``z`` and ``q_value``. pandas' and polars' ``DataFrame``
        take the dict.
        """
        table = super().edge_table()
        if self.z_scores_ is not None:
            by_position = edge_table(self.sparse_precision_, None)  # labels may repeat
            edges = (by_position["source"], by_position["target"])
            table["z"] = self.z_scores_[edges]
            table["q_value"] = self.q_values_[edges]
        return table

    def to_networkx(self, temporal: bool = False) -> Any:
        """A NetworkX graph of `edges`, or if `temporal` a directed one of `directed_edges`."""
        if not temporal:
            return super().to_networkx()
        table = self.directed_edge_table()
        return to_networkx(table, self._labels or range(self.n_features_in_), directed=True)

    def summary(self) -> str:
        """A few lines of plain text on the data, the choice of the networks and the proof."""
        text = super().summary()
        if self.subjects_ is None:
            return text
        if hasattr(self, "between_"):
            between = f"The network of their means has {len(self.between_.edges())} edges."
        else:
            between = f"There is no between_: {self._no_between}"
        spread = self.coefficient_spread_
        own = spread.diagonal().mean()
        others = spread[~np.eye(len(spread), dtype=bool)].mean()
        return (
            f"{text}\nPeople: their effects scatter about the group's, on average by {own:.2f} for "
            f"a variable on itself and {others:.2f} for the others. {between}"
        )

    def _describe_penalty(self) -> str:
        if self._fitted_fdr is None:
            choice = super()._describe_penalty()
        else:
            choice = f"tests at fdr={self._fitted_fdr:g} chose the arrows and the edges."
        count = np.count_nonzero(self.coefficients_)
        own = np.count_nonzero(self.coefficients_.diagonal())
        return (
            f"{choice} They leave {count} temporal effects, {own} of them of a variable on itself."
        )

    def _describe_proof(self) -> str:
        proof = describe_proof(self.gap_, self.tol)
        if self._fitted_fdr is None:
            caveat = "A better pair of networks is not ruled out."
            return f"with either network held fixed, {proof} {caveat}"
        return (
            f"in the least squares on the chosen arrows, and in the fit of the chosen edges to its "
            f"residuals, {proof} That says nothing of the choice."
        )

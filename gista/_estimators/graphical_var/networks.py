"""Reading the networks of a fitted `GraphicalVAR`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._engine.display import ShownEdges
from ..._engine.edges import Edge
from ..._engine.matrices import Entries, Matrix
from ..._engine.network import Subnetwork
from ..._engine.result import describe_proof
from ..._types import Floats
from ..._validation.labels import listing
from ..two_penalties import TwoPenaltyEstimator

#: The attributes that only a fit with `subjects` has.
OF_PEOPLE = ("between_", "subject_coefficients_", "subject_means_", "coefficient_spread_")
#: Those that are None unless tests chose the networks.
OF_TESTS = ("z_scores_", "q_values_", "temporal_z_scores_", "temporal_q_values_", "penalties_")
#: The p x p attributes in which the column acts on the row, the network itself first.
_TEMPORAL_MATRICES = (
    "partial_directed_correlation_",
    "coefficients_",
    "coefficient_spread_",
    "temporal_z_scores_",
    "temporal_q_values_",
)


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
        return self._arrows(subject).edges()

    def directed_edge_table(self, subject: Any = None) -> dict[str, Any]:
        """`directed_edges` as the columns ``source``, ``target`` and ``weight``.

        If tests chose the arrows, the group's also have ``z`` and ``q_value``. pandas' and polars'
        ``DataFrame`` take the dict.
        """
        return self._arrows(subject).edge_table()

    def edge_table(self) -> dict[str, Any]:
        """The contemporaneous `edges` as the columns ``source``, ``target`` and ``weight``.

        If tests chose them, they also have ``z`` and ``q_value``. pandas' and polars' ``DataFrame``
        take the dict.
        """
        return super().edge_table()

    def subnetwork(
        self, variables: Any, hops: int = 0, *, temporal: bool = False, subject: Any = None
    ) -> Subnetwork:
        """Cut out some variables, with the contemporaneous edges or the arrows among them.

        Parameters
        ----------
        variables : label or list of labels
            The variables to keep, by index if they have no labels. A flag for each will do too.
        hops : int, default 0
            Also keep all variables within this many edges of them. Arrows count in both directions.
        temporal : bool, default False
            Cut the network of `directed_edges`.
        subject : label, optional
            One of `subjects_`, to cut that person's temporal network.

        Returns
        -------
        Subnetwork
        """
        if temporal or subject is not None:
            return self._arrows(subject).subnetwork(variables, hops)
        return super().subnetwork(variables, hops)

    def to_networkx(
        self, temporal: bool = False, *, subject: Any = None, nodes: Mapping[str, Any] | None = None
    ) -> Any:
        """A NetworkX graph with the columns of `edge_table` on its edges, which GraphML can hold.

        Parameters
        ----------
        temporal : bool, default False
            Give the directed graph of `directed_edge_table`.
        subject : label, optional
            One of `subjects_`, for that person's directed graph.
        nodes : dict, optional
            Attributes for the nodes, by name. Each is a sequence in the variables' order, or a
            mapping or Series by label.
        """
        if temporal or subject is not None:
            return self._arrows(subject).to_networkx(nodes=nodes)
        return super().to_networkx(nodes=nodes)

    def _indexed_edges(self) -> dict[str, Any]:
        edges = super()._indexed_edges()
        if self.z_scores_ is not None:
            places = (edges["source"], edges["target"])
            edges["z"] = self.z_scores_[places]
            edges["q_value"] = self.q_values_[places]
        return edges

    def _matrices(self) -> dict[str, Matrix]:
        matrices = super()._matrices() | self._temporal_matrices()
        if self.z_scores_ is not None:
            matrices["z"] = matrices["z_scores"]
        return matrices

    def _temporal_matrices(self) -> dict[str, Matrix]:
        held = {name.removesuffix("_"): getattr(self, name, None) for name in _TEMPORAL_MATRICES}
        return {name: Entries(matrix) for name, matrix in held.items() if matrix is not None}

    def _arrows(self, subject: Any = None) -> Subnetwork:
        """The whole temporal network, of the group or of one person."""
        check_is_fitted(self)
        if subject is None:
            weights = self.partial_directed_correlation_
            matrices = self._temporal_matrices()
        else:
            weights = self.subject_network(subject)
            matrices = {
                "partial_directed_correlation": Entries(weights),
                "coefficients": Entries(self.subject_coefficients_[subject]),
            }
        sources, targets = np.nonzero(weights.T)
        order = np.argsort(-abs(weights[targets, sources]), kind="stable")
        places = (targets[order], sources[order])
        edges = {"source": sources[order], "target": targets[order], "weight": weights[places]}
        if subject is None and self.temporal_z_scores_ is not None:
            edges["z"] = self.temporal_z_scores_[places]
            edges["q_value"] = self.temporal_q_values_[places]
            matrices["z"] = matrices["temporal_z_scores"]
        return Subnetwork._assemble(
            self._variables(), edges, matrices, directed=True, library=self._library
        )

    def _shown_edges(self) -> list[ShownEdges]:
        (edges,) = super()._shown_edges()
        return [*self._arrows()._shown_edges(), edges._replace(kind="contemporaneous edges")]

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

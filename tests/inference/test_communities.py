"""Communities, on planted traits and on noise."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gista
from gista.inference import bootstrap, centrality, communities
from gista.inference._communities import _stays

pytest.importorskip("networkx")

TRAITS = {f"{trait}{k}": n for n, trait in enumerate("abc") for k in range(5 - n)}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    traits = rng.normal(size=(500, 3)) + 0.5 * rng.normal(size=(500, 1))
    items = traits[:, list(TRAITS.values())] + rng.normal(size=(500, 12))
    items[:, ::3] *= -1  # reversed items belong to their trait all the same
    return pd.DataFrame(items, columns=list(TRAITS)).iloc[:, rng.permutation(12)]


def test_planted_traits_are_found_largest_first_and_serve_as_groups(frame):
    model = gista.GraphicalLasso(0.05, standardize=True).fit(frame)
    found = communities(model)
    assert found == TRAITS
    assert list(found) == list(frame)
    weights, group = abs(model.partial_correlation_ - np.eye(12)), np.array([*found.values()])
    apart, strength = group[:, None] != group, weights.sum(axis=1)
    np.testing.assert_allclose(
        centrality(model, found)["bridge_strength"], (weights * apart).sum(1)
    )
    excess = weights - np.outer(strength, strength) / strength.sum()
    assert found.modularity == pytest.approx(excess[~apart].sum() / strength.sum())
    assert len(set(communities(model, resolution=20).values())) > 3
    pyplot = pytest.importorskip("matplotlib.pyplot")
    legend = gista.plot.network(model, groups=found).get_legend()
    assert {"0", "1", "2"} <= {text.get_text() for text in legend.get_texts()}
    pyplot.close("all")


def test_traits_are_stable_and_noise_is_not(frame):
    model = gista.GraphicalLasso(0.03, standardize=True)
    found = communities(bootstrap(model, frame, 20, random_state=0))
    assert found == TRAITS
    assert min(found.stability.values()) >= 0.9
    noise = bootstrap(model, np.random.default_rng(0).normal(size=(200, 20)), 20, random_state=0)
    first, second = communities(noise), communities(noise)
    assert np.mean([*first.stability.values()]) < 0.7
    stored = pickle.dumps(first)
    assert b"gista.inference._" not in stored
    assert (pickle.loads(stored), pickle.loads(stored).stability) == (second, second.stability)


def scale(n_traits, n_items, between, seed):
    """Items that load 0.7 on traits which correlate `between`."""
    rng = np.random.default_rng(seed)
    traits = np.sqrt(1 - between) * rng.normal(size=(1000, n_traits))
    traits += np.sqrt(between) * rng.normal(size=(1000, 1))
    items = traits.repeat(n_items, axis=1)
    return 0.7 * items + 0.71 * rng.normal(size=items.shape)


@pytest.mark.parametrize(("n_traits", "n_items"), [(1, 9), (1, 20), (2, 4), (4, 5)])
def test_each_trait_is_one_community_even_if_it_is_the_only_one(n_traits, n_items):
    for seed in range(3):
        model = gista.AutoGraphicalLasso().fit(scale(n_traits, n_items, 0.6, seed))
        assert [*communities(model).values()] == [*np.arange(n_traits).repeat(n_items)]


def test_a_scale_stays_whole_beside_other_variables_and_in_resamples():
    X = np.c_[scale(1, 15, 0, 0), scale(1, 2, 0, 1), np.random.default_rng(2).normal(size=1000)]
    found = communities(bootstrap(gista.GraphicalLasso(0.15), X, 5, random_state=0))
    assert [*found.values()] == [0] * 15 + [1, 1, 2]
    assert min(found.stability.values()) == 1


def communities_of(precision, labels=None):
    return communities(SimpleNamespace(precision_=precision, feature_names_in_=labels))


def test_the_order_of_the_variables_changes_nothing():
    rng = np.random.default_rng(0)
    tangle = np.triu(rng.normal(size=(40, 40)) * (rng.random((40, 40)) < 0.2), 1)
    tangle = 20 * np.eye(40) + tangle + tangle.T
    ring = np.eye(40) - 0.3 * (np.roll(np.eye(40), 1, 0) + np.roll(np.eye(40), 1, 1))
    order = rng.permutation(40)
    names = np.array([f"v{k}" for k in range(40)])
    for precision in tangle, ring:  # in the ring, only the names can settle the ties
        moved = communities_of(precision[np.ix_(order, order)], names[order])
        assert moved == communities_of(precision, names)
    first = np.array([*communities_of(tangle).values()])[order]
    second = np.array([*communities_of(tangle[np.ix_(order, order)]).values()])
    np.testing.assert_array_equal(first[:, None] == first, second[:, None] == second)


def test_a_merged_community_is_paired_with_only_one():
    stays = _stays(np.array([0, 0, 0, 1, 1, 2, 2]), np.array([1, 1, 1, 1, 1, 0, 0]))
    assert stays.tolist() == [True, True, True, False, False, True, True]


def test_variables_without_edges_stand_alone():
    found = communities(gista.solve(np.eye(3), 0.1))
    assert (found, found.modularity) == ({0: 0, 1: 1, 2: 2}, 0)


def test_bad_input_is_named(frame):
    resamples = bootstrap(gista.GraphicalLasso(0.1), frame, 2)
    with pytest.raises(ValueError, match="undirected"):
        communities(replace(resamples, directed=True))
    with pytest.raises(ValueError, match="resolution"):
        communities(gista.solve(np.eye(3), 0.1), resolution=0)
    with pytest.raises(ValueError, match="not fitted"):
        communities(gista.GraphicalLasso())
    with pytest.raises(TypeError, match="needs a Solution"):
        communities(np.eye(3))

"""The transformer for scikit-learn."""

import joblib
import numpy as np
import pytest
import scipy.sparse
import sklearn
from sklearn.cluster import DBSCAN
from sklearn.datasets import load_digits
from sklearn.manifold import TSNE
from sklearn.neighbors import KNeighborsClassifier, KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import beckmann.sklearn
from beckmann.sklearn import WassersteinNeighbors
from oracles import emd

X, Y = (x[:24] for x in load_digits(return_X_y=True))


def test_estimator_checks():
    check_estimator(
        WassersteinNeighbors((-1,), n_neighbors=2),
        expected_failed_checks={"check_estimators_dtypes": "Its integers have a row of zeros."},
        on_skip=None,
    )


def test_the_graph_and_what_takes_it():
    images = (X / X.sum(axis=1, keepdims=True)).reshape(-1, 8, 8)
    true = np.array([[emd(a, b) for b in images] for a in images])
    ours = WassersteinNeighbors((8, 8), n_neighbors=4, options={"method": "exact"})
    expected = KNeighborsTransformer(n_neighbors=4, metric="precomputed").fit_transform(true)
    for graph in ours.fit_transform(X), ours.transform(X):
        np.testing.assert_array_equal(graph.indices, expected.indices)
        np.testing.assert_allclose(graph.data, expected.data, atol=1e-6)
    vote = KNeighborsClassifier(3, metric="precomputed")
    found = make_pipeline(ours, vote).fit(X[:20], Y[:20]).predict(X[20:])
    np.testing.assert_array_equal(found, vote.fit(true[:20, :20], Y[:20]).predict(true[20:, :20]))
    groups = DBSCAN(0.5, min_samples=2, metric="precomputed")
    np.testing.assert_array_equal(groups.fit_predict(graph), groups.fit_predict(true))
    embedding = TSNE(perplexity=1, metric="precomputed", init="random", max_iter=250)
    assert embedding.fit_transform(graph).shape == (24, 2)


def test_n_jobs_sets_the_threads(monkeypatch):
    seen, nearest = [], beckmann.sklearn.nearest

    def spy(*args, **options):
        seen.append(options.get("threads"))
        return nearest(*args, **options)

    monkeypatch.setattr(beckmann.sklearn, "nearest", spy)
    for n_jobs in None, 3, -1:
        WassersteinNeighbors((8, 8), n_jobs=n_jobs).fit_transform(X[:8])
    assert seen == [None, 3, joblib.cpu_count()]


@pytest.mark.skipif("sparse_interface" not in sklearn.get_config(), reason="a newer setting")
def test_the_graph_follows_the_sparse_interface():
    for name, kind in ("spmatrix", scipy.sparse.csr_matrix), ("sparray", scipy.sparse.csr_array):
        with sklearn.config_context(sparse_interface=name):
            assert type(WassersteinNeighbors((8, 8)).fit_transform(X[:8])) is kind


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shape": (7, 8)}, "shape must"),
        ({"shape": None}, "shape must"),
        ({"n_neighbors": 24}, "n_neighbors must"),
        ({"options": 3}, "options must"),
        ({"metric": "cosine"}, "metric="),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        WassersteinNeighbors(**{"shape": (8, 8)} | settings).fit_transform(X)

"""The nearest neighbours in Wasserstein-1 distance, as a step of a scikit-learn pipeline."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, csr_matrix

from beckmann._base.errors import require
from beckmann._collections import nearest

require("sklearn", "sklearn", "beckmann.sklearn")

from joblib import effective_n_jobs  # noqa: E402
from sklearn import get_config  # noqa: E402
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["WassersteinNeighbors"]


class WassersteinNeighbors(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turns flat images into the sparse graph of distances that `metric="precomputed"` takes.

    As from `KNeighborsTransformer`, each row of the graph has `n_neighbors + 1` entries, since a
    fitted image is its own nearest neighbour.

    Args:
        shape: That of one image, such as (28, 28). One side may be -1, so (-1,) is for lines.
        n_neighbors: At least as many as the next step looks at.
        metric: The ground cost, as for `solve`.
        options: More keywords of `nearest`, such as `{"tol": 1e-2, "progress": True}`.
        n_jobs: The number of threads, where -1 is all cores and -2 all but one. None leaves it to
            the `threads` of `options`, whose default is all cores.
    """

    n_jobs: int | None = None  # An older pickle has none of its own.

    def __init__(
        self,
        shape: tuple[int, ...],
        *,
        n_neighbors: int = 5,
        metric: str = "euclidean",
        options: Mapping[str, Any] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.shape, self.n_neighbors = shape, n_neighbors
        self.metric, self.options, self.n_jobs = metric, options, n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Keep the images to search.

        Args:
            X: One flattened image in each row.
            y: It is ignored.

        Returns:
            This transformer.
        """
        self.images_ = self._images(X, reset=True)
        self.n_samples_fit_ = self._n_features_out = len(self.images_)
        return self

    def transform(self, X: Any) -> Any:
        """Find the nearest fitted images of each query.

        Args:
            X: One flattened query image in each row.

        Returns:
            A CSR matrix of distances, with a row for each query and a column for each fitted image.
        """
        check_is_fitted(self)
        return self._graph(*self._nearest(self._images(X, reset=False), self.images_, extra=1))

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit to some images, and find their neighbours among each other. No pair is solved twice.

        Args:
            X: One flattened image in each row.
            y: It is ignored.

        Returns:
            A square CSR matrix of distances.
        """
        distances, places = self.fit(X)._nearest(self.images_, None, extra=0)  # noqa: SLF001
        itself = np.arange(len(places))[:, None]
        return self._graph(np.pad(distances, [(0, 0), (1, 0)]), np.hstack([itself, places]))

    def _images(self, X: Any, *, reset: bool) -> Any:
        X = validate_data(
            self,
            X,
            reset=reset,
            dtype=[np.float64, np.float32],
            ensure_non_negative=self._needs_mass(),
        )
        try:
            shape = X[0].reshape(tuple(self.shape)).shape
        except (TypeError, ValueError):
            shape = ()
        if not 1 <= len(shape) <= 3:
            raise ValueError(
                f"shape must be the 1 to 3 sides of one image, whose product is the {X.shape[1]} "
                f"features of X, such as (28, 28) for 784; got {self.shape!r}"
            )
        return X.reshape(len(X), *shape)

    def _nearest(self, queries: Any, images: Any, *, extra: int) -> tuple[Any, Any]:
        k, fitted = self.n_neighbors, self.n_samples_fit_
        if not isinstance(k, Integral) or not 0 < int(k) < fitted:
            raise ValueError(
                f"n_neighbors must be a whole number from 1 to one less than the fitted "
                f"n_samples = {fitted}; got {k!r}"
            )
        options = {"ndim": queries.ndim - 1, **(self.options or {})}
        if self.n_jobs is not None:
            options["threads"] = effective_n_jobs(self.n_jobs)
        return nearest(queries, images, int(k) + extra, metric=self.metric, **options)

    def _graph(self, distances: Any, places: Any) -> Any:
        starts = np.arange(0, places.size + 1, places.shape[1])
        shape = len(places), self.n_samples_fit_
        kind = csr_array if get_config().get("sparse_interface") == "sparray" else csr_matrix
        return kind((distances.ravel(), places.ravel(), starts), shape=shape)

    def _needs_mass(self) -> bool:
        if not isinstance(self.options, Mapping | None):
            raise TypeError(f"options must be a dict of keywords or None, got {self.options!r}")
        return (self.options or {}).get("unbalanced") is None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self._needs_mass()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

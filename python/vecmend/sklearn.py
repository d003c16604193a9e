"""A scikit-learn neighbours transformer. It needs the extra `vecmend[sklearn]`."""

from __future__ import annotations

from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from vecmend import _arguments as check
from vecmend._building import build

__all__ = ["VecmendTransformer"]

_METRICS = {"euclidean": "l2", "l2": "l2", "sqeuclidean": "l2", "cosine": "cosine"}


class VecmendTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Takes the place of `KNeighborsTransformer`, before an estimator with a precomputed metric.

    Args:
        n_neighbors: In the mode "distance" a row has one more, since a sample is its own neighbour.
        mode: "distance" or "connectivity".
        metric: "euclidean", "sqeuclidean" or "cosine".
        n_jobs: The threads. With the default of one, a fit can be repeated exactly. -1 is one
            for each CPU, -2 is one fewer, and so on.
    """

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        mode: str = "distance",
        metric: str = "euclidean",
        recall: float = 0.95,
        n_jobs: int | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode
        self.metric = metric
        self.recall = recall
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: object = None) -> VecmendTransformer:
        check.count(self.n_neighbors, "n_neighbors", 1)
        if self.mode not in ("distance", "connectivity"):
            raise ValueError(f'mode must be "distance" or "connectivity", not {self.mode!r}')
        if self.metric not in _METRICS:
            raise ValueError(f"metric must be one of {', '.join(_METRICS)}, not {self.metric!r}")
        rows = validate_data(self, X)
        self.index_ = build(
            rows, metric=_METRICS[self.metric], threads=self._threads(), progress=False
        )
        self.n_samples_fit_ = self._n_features_out = len(rows)
        return self

    def _threads(self) -> int:
        return int(effective_n_jobs(self.n_jobs or 1))

    def transform(self, X: ArrayLike) -> Any:
        """Return a sparse matrix with a row for each sample, and a column for each fitted one."""
        check_is_fitted(self)
        rows = validate_data(self, X, reset=False)
        k = self.n_neighbors + (self.mode == "distance")
        if k > self.n_samples_fit_:
            raise ValueError(
                f"{k} neighbours are needed, but n_samples_fit = {self.n_samples_fit_}"
            )
        ids, distances = self.index_.search(rows, k, recall=self.recall, threads=self._threads())
        values = distances.ravel().astype(np.float64)
        if self.mode == "connectivity":
            values = np.ones_like(values)
        elif self.metric in ("euclidean", "l2"):
            values = np.sqrt(values)
        return csr_matrix(
            (values, ids.ravel(), np.arange(0, ids.size + 1, k)), (len(rows), self.n_samples_fit_)
        )

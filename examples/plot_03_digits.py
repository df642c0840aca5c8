"""
The nearest digits, and a map of them
=====================================

``nearest`` searches a stack of images without solving every pair. ``WassersteinNeighbors`` hands
such neighbours to scikit-learn, here to lay the digits out with t-SNE. The labels only colour the
map.

The digits ship with scikit-learn, and are by E. Alpaydin and C. Kaynak (UCI repository).
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.manifold import TSNE
from sklearn.pipeline import make_pipeline

import beckmann
from beckmann.sklearn import WassersteinNeighbors

digits = load_digits()
queries, known = digits.images[:6], digits.images[6:]
distances, indices = beckmann.nearest(queries, known, k=5)

places = make_pipeline(
    WassersteinNeighbors(shape=(8, 8), n_neighbors=31),
    TSNE(metric="precomputed", perplexity=10, init="random", random_state=0),
).fit_transform(digits.data[:500])

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.6), layout="constrained")
rows = np.concatenate([queries[:, None], known[indices]], axis=1)
left.imshow(np.block([[np.pad(digit, 1) for digit in row] for row in rows]), cmap="Greys")
left.axvline(9.5, color="C3")
left.set(title="Six queries, and the five nearest to each", xticks=[], yticks=[])
right.scatter(*places.T, c=digits.target[:500], cmap="tab10", s=14)
for label in range(10):
    middle = np.median(places[digits.target[:500] == label], axis=0)
    right.text(*middle, label, size=16, weight="bold")
right.set(title="500 digits, mapped by their distances", xticks=[], yticks=[])
plt.show()

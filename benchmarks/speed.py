"""Time `solve` at default settings, in DCT pairs."""

import itertools
import statistics

import beckmann
from common import METRICS, classic, dct_pair, once, table


def main() -> None:
    pairs = list(itertools.combinations(classic(512), 2))
    row = []
    for metric in METRICS:
        beckmann.solve(*pairs[0], metric=metric)
        mean = statistics.mean(once(beckmann.solve, a, b, metric=metric) for a, b in pairs)
        row.append(mean / dct_pair((512, 512)))
    table("ClassicImages 512 x 512, mean of 45 pairs", METRICS, [row])


if __name__ == "__main__":
    main()

"""The passes that run once per level or per solve: resampling and envelopes."""

from beckmann._arrays import Host
from beckmann_backends.numba._jit import kernel


@kernel
def resample(
    out: Host, x: Host, index: tuple[Host, ...], weight: tuple[Host, ...], line: Host
) -> None:
    """Apply the taps of three axes to x of shape (batch, n0, n1, n2). The last axis has two."""
    low, high, below, above = index[2][0], index[2][1], weight[2][0], weight[2][1]
    for item in range(out.shape[0]):
        for i in range(out.shape[1]):
            for j in range(out.shape[2]):
                for k in range(line.size):
                    line[k] = 0
                for s in range(index[0].shape[0]):
                    for t in range(index[1].shape[0]):
                        row = x[item, index[0][s, i], index[1][t, j]]
                        share = weight[0][s, i] * weight[1][t, j]
                        for k in range(line.size):
                            line[k] += share * row[k]
                row = out[item, i, j]
                for k in range(row.size):
                    row[k] = below[k] * line[low[k]] + above[k] * line[high[k]]


@kernel
def running_minimum(x: Host, di: int, dj: int, dk: int, cost: float) -> None:
    """x[p] = min(x[p], x[p - move] + cost) in the order of the move, for x of four axes."""
    n0, n1, n2 = x.shape[1], x.shape[2], x.shape[3]
    for item in range(x.shape[0]):
        for a in range(abs(di), n0):
            i = n0 - 1 - a if di < 0 else a
            for b in range(abs(dj), n1):
                j = n1 - 1 - b if dj < 0 else b
                row, before = x[item, i, j], x[item, i - di, j - dj]
                for c in range(abs(dk), n2):
                    k = n2 - 1 - c if dk < 0 else c
                    row[k] = min(row[k], before[k - dk] + cost)

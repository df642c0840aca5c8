"""The passes that run once per level or per solve: resampling and envelopes."""

from beckmann.backend import Host
from beckmann_backends.numba._jit import kernel


@kernel
def resample_rows(out: Host, x: Host, index: Host, weight: Host) -> None:
    """Apply taps along the middle one of three axes."""
    for block in range(out.shape[0]):
        for i in range(out.shape[1]):
            row, source, share = out[block, i], x[block, index[0, i]], weight[0, i]
            for k in range(row.size):
                row[k] = share * source[k]
            for t in range(1, index.shape[0]):
                source, share = x[block, index[t, i]], weight[t, i]
                for k in range(row.size):
                    row[k] += share * source[k]


@kernel
def resample_columns(out: Host, x: Host, index: Host, weight: Host) -> None:
    """Apply taps along the last of two axes."""
    for i in range(out.shape[0]):
        row, source = out[i], x[i]
        for k in range(row.size):
            row[k] = weight[0, k] * source[index[0, k]] + weight[1, k] * source[index[1, k]]
        for t in range(2, index.shape[0]):
            for k in range(row.size):
                row[k] += weight[t, k] * source[index[t, k]]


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

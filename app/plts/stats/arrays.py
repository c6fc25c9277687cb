"""Array types, runs of equal values, and sums of probabilities held as logarithms."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def first_of_runs(values: Ints) -> Bools:
    """[N]: where a run of equal values begins."""
    first = np.ones(len(values), dtype=bool)
    first[1:] = values[1:] != values[:-1]
    return first


def log_sum(logs: Floats) -> Floats:
    """log(sum(exp(logs))) over the last axis, which is kept; -inf if every term is.

    scipy's logsumexp costs several times as much on arrays as small as ours.
    """
    peak = np.maximum(logs.max(axis=-1, keepdims=True), np.finfo(float).min)
    with np.errstate(divide="ignore"):
        total: Floats = peak + np.log(np.exp(logs - peak).sum(axis=-1, keepdims=True))
    return total


def log_normalise(logs: Floats) -> Floats:
    """Shift the last axis so that its exponentials sum to 1; a row of -inf stays so."""
    # Subtracting the peak first keeps the digits of log(sum) when the logs are huge.
    shifted: Floats = logs - np.maximum(logs.max(axis=-1, keepdims=True), np.finfo(float).min)
    total = np.exp(shifted).sum(axis=-1, keepdims=True)
    shifted -= np.log(np.maximum(total, 1.0))
    return shifted

"""Tie patterns: each takes a generator and a size, and gives that many observations."""

from pathlib import Path

import numpy as np
from scipy import sparse, special


def _mostly_zero(rng, size, others):
    return np.where(rng.random(size) < 0.9, 0.0, others)


def _big_tie_and(count, signed):
    def pattern(rng, size):
        data = np.zeros(size)
        others = rng.normal(size=min(count, size // 2))
        data[rng.choice(size, len(others), replace=False)] = others if signed else np.abs(others)
        return data

    return pattern


def _two_big_ties_and(count):
    def pattern(rng, size):
        others = _big_tie_and(count, signed=True)(rng, size)
        return np.where(others == 0, rng.integers(2, size=size), others)

    return pattern


def _levels(count):
    return lambda rng, size: rng.integers(count, size=size).astype(float)


PATTERNS = {
    "untied": lambda rng, size: rng.permutation(size) + rng.random(size),
    "a few ties": lambda rng, size: np.round(rng.normal(size=size) * size),
    "three decimals": lambda rng, size: np.round(rng.normal(size=size), 3),
    "one decimal": lambda rng, size: np.round(rng.normal(size=size), 1),
    "all equal": _levels(1),
    "two values": _levels(2),
    "three values": _levels(3),
    "four values": _levels(4),
    "five values": _levels(5),
    "seven values": _levels(7),
    "eleven values": _levels(11),
    "Poisson(0.5)": lambda rng, size: rng.poisson(0.5, size).astype(float),
    "Poisson(5)": lambda rng, size: rng.poisson(5, size).astype(float),
    "half at a floor": lambda rng, size: np.maximum(rng.normal(size=size), 0),
    "90% zeros": lambda rng, size: _mostly_zero(rng, size, rng.exponential(size=size)),
    "90% zeros, rounded": lambda rng, size: _mostly_zero(
        rng, size, np.round(rng.exponential(size=size), 1)
    ),
    "90% zeros, both signs": lambda rng, size: _mostly_zero(rng, size, rng.normal(size=size)),
    "a big tie, 20 above": _big_tie_and(20, signed=False),
    "a big tie, 300 above": _big_tie_and(300, signed=False),
    "a big tie, 40 around": _big_tie_and(40, signed=True),
    "a big tie, 300 around": _big_tie_and(300, signed=True),
    "two big ties, 40 around": _two_big_ties_and(40),
}


def two_samples(pattern, m, n, seed=0):
    data = PATTERNS[pattern](np.random.default_rng(seed), m + n)
    return data[:m], data[m:]


def doubled_midranks(data):
    ordered = np.sort(data)
    return ordered.searchsorted(data, "left") + ordered.searchsorted(data, "right") + 1


def _decimals(places):
    return lambda rng, effect: np.round(rng.normal(size=effect.shape) + effect, places)


def _counts(rng, effect):
    mean = np.exp(rng.normal(0, 2, (len(effect), 1)) + effect)
    return rng.negative_binomial(2, 2 / (2 + mean)).astype(float)


def _likert(rng, effect):
    edges = special.ndtri(rng.dirichlet([3] * 5, len(effect)).cumsum(-1)[:, None, :-1])
    return ((rng.normal(size=effect.shape) + effect)[..., None] > edges).sum(-1).astype(float)


def _single_cell(rng, effect):
    depth = rng.integers(500, 5000, effect.shape[1])
    mean = np.exp(rng.normal(-2, 1.5, (len(effect), 1)) + effect)
    return np.log1p(rng.poisson(mean * depth / 2000) / depth * 1e4)


# Each takes a generator and every observation's shift, on a normal or a log scale.
ROW_KINDS = {
    "one decimal": _decimals(1),
    "two decimals": _decimals(2),
    "counts": _counts,
    "Likert": _likert,
    "single cell": _single_cell,
}


def rows_of(kind, rows, m, n, seed=0, effect=1.0):
    """Rows with ties of their own. In every tenth, x is shifted up or down by `effect`."""
    rng, shifts = np.random.default_rng(seed), np.zeros((rows, m + n))
    shifts[::20, :m], shifts[10::20, :m] = effect, -effect
    data = ROW_KINDS[kind](rng, shifts)
    return data[:, :m], data[:, m:]


def blood_cells():
    """Cells by genes, each cell's type, and the genes' names. data/README.md has the source."""
    with np.load(Path(__file__).parent / "data" / "pbmc.npz") as file:
        parts = file["data"], file["indices"], file["indptr"]
        return sparse.csr_array(parts, tuple(file["shape"])), file["cell_type"], file["gene"]


def cells(count, genes, seed=0, *, screen=0):
    """Raw counts and log-normalised counts, as float32 CSR with about 7% non-zero, and labels.

    There are 15 clusters, from 30% of the cells to 0.2%, and a tenth of the genes mark one. With
    `screen`, label 0 is a control of a tenth of the cells, and so many small groups share the rest.
    """
    rng = np.random.default_rng(seed)
    if screen:
        shares = rng.lognormal(0, 0.6, screen)
        shares = np.append(0.1, 0.9 * shares / shares.sum())
    else:
        shares = 0.7 ** np.arange(15) / (0.7 ** np.arange(15)).sum()
    labels = rng.choice(len(shares), count, p=shares)
    labels[: 2 * len(shares)] = np.tile(np.arange(len(shares)), 2)
    library = np.maximum(300, rng.lognormal(np.log(2500), 0.5, count)).round()
    values, rows = [], []
    for mean in rng.permutation(np.exp(-4 + 2 * special.ndtri((np.arange(genes) + 0.5) / genes))):
        rate = mean * library / library.mean()
        if rng.random() < 0.1:
            rate[labels == rng.integers(len(shares))] *= np.exp(rng.uniform(0.7, 3))
        column = rng.poisson(rate * rng.gamma(2, 0.5, count))
        rows.append(np.flatnonzero(column).astype(np.int32))
        values.append(column[rows[-1]].astype(np.float32))
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    parts = np.concatenate(values), np.concatenate(rows), starts
    raw = sparse.csc_matrix(parts, (count, genes)).tocsr()
    normalised = raw.copy()
    depth = (library / 1e4).astype(np.float32).repeat(np.diff(raw.indptr))
    normalised.data = np.log1p(raw.data / depth)
    return raw, normalised, labels


HARD_CELLS = ["strong markers", "in nearly every cell", "negative values", "a group of 66%"]


def hard_cells(kind, count, genes, seed=0):
    """As `cells`, normalised, with one thing that makes every gene harder; and the labels."""
    rng, (_, data, labels) = np.random.default_rng(seed), cells(count, genes, seed)
    if kind == "a group of 66%":
        return data, np.maximum(labels, 2)
    if kind == "negative values":
        data.data *= rng.choice(np.float32([-1, 1]), data.nnz, p=[0.3, 0.7])
        return data, labels
    level, sd = ((-3.5, 2), 1.0) if kind == "strong markers" else ((2.5, 0.5), 0.05)
    library = np.maximum(300, rng.lognormal(np.log(2500), 0.5, (count, 1))).round()
    rates = np.exp(rng.normal(*level, genes) + rng.normal(0, sd, (15, genes)))[labels]
    found = rng.poisson(rates * library / library.mean() * rng.gamma(2, 0.5, rates.shape))
    return sparse.csr_matrix(np.log1p(found / library * 1e4), dtype=np.float32), labels

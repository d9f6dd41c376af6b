"""Tie patterns: each takes a generator and a size, and gives that many observations."""

from pathlib import Path

import numpy as np
from scipy import sparse, special


def _mostly_zero(rng, size, others):
    return np.where(rng.random(size) < 0.9, 0.0, others)


def _block_and(count, signed):
    def pattern(rng, size):
        data = np.zeros(size)
        others = rng.normal(size=min(count, size // 2))
        data[rng.choice(size, len(others), replace=False)] = others if signed else np.abs(others)
        return data

    return pattern


def _two_blocks_and(count):
    def pattern(rng, size):
        others = _block_and(count, signed=True)(rng, size)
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
    "a block, 20 above": _block_and(20, signed=False),
    "a block, 300 above": _block_and(300, signed=False),
    "a block, 40 around": _block_and(40, signed=True),
    "a block, 300 around": _block_and(300, signed=True),
    "two blocks, 40 around": _two_blocks_and(40),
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

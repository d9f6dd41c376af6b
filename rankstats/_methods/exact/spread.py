"""How far the count and the sum of independent, tilted items may stray (D1, D2)."""

import math
from functools import cached_property

import numpy as np
from scipy.special import expit

from ..._numerics import bernstein_radius
from ..._types import Counts, Numbers, Reals, Scores

_MAX_STEP = 2.5  # of Chernoff's exponent times a score; beyond, that one item dominates the bound


class Spread:
    """Groups along the last axis, whose items are taken with log-odds `logits`.

    If the count is `fixed`, the sum is measured less `slope` for each item drawn, which makes it
    uncorrelated with the count.
    """

    def __init__(self, scores: Scores, counts: Counts, logits: Reals, *, fixed: bool) -> None:
        self.scores = scores
        self.counts = counts
        self.fixed = fixed
        self.rates = expit(logits)
        self.taken = counts * self.rates
        self.variances = self.taken * expit(-logits)  # of each group's count
        self.drawn = self.taken.sum(-1)  # the mean of the count
        self.count_variance = self.variances.sum(-1) + 1e-300

    def count_radius(self, precision: Numbers) -> Reals:
        """Return how far the count strays to one side with a chance below exp(-precision)."""
        return bernstein_radius(self.count_variance, precision)

    @property
    def quota_chance(self) -> Reals:
        """Roughly, the chance that the count meets a quota near its mean."""
        return 1 / np.sqrt(1 + 2 * math.pi * self.count_variance * self.fixed)

    @cached_property
    def slope(self) -> Reals:
        """The slope of the sum's regression on the count, or 0 if the count is not `fixed`."""
        return (self.variances * self.scores).sum(-1) / self.count_variance * self.fixed

    @cached_property
    def _residuals(self) -> Reals:
        return (self.scores - self.slope[..., None]) * (self.counts > 0)

    @cached_property
    def _largest(self) -> Reals:
        return np.abs(self._residuals).max(-1) + 1e-9

    @cached_property
    def mean(self) -> Reals:
        return (self.taken * self._residuals).sum(-1)

    @cached_property
    def sd(self) -> Reals:
        return np.sqrt((self.variances * self._residuals**2).sum(-1)) + 1e-9

    def radius(self, precision: Numbers) -> Reals:
        """Return how far the sum strays to one side with a chance below exp(-precision), by
        Bernstein.
        """
        return self._largest * bernstein_radius((self.sd / self._largest) ** 2, precision)

    def exponent(self, precision: Reals) -> Reals:
        """Return an exponent for Chernoff's bound: the normal law's best, unless one item would
        dominate.
        """
        return np.minimum(np.sqrt(2 * precision) / self.sd, _MAX_STEP / self._largest)

    def reaches(self, precision: Reals) -> Reals:
        """Return two radii as in `radius`, downwards and upwards, by Chernoff's closer bound."""
        theta = self.exponent(precision)
        steps = np.array([-theta, theta])[..., None] * self._residuals
        cgf = (self.counts * (np.log1p(self.rates * np.expm1(steps)) - self.rates * steps)).sum(-1)
        return (cgf + precision) / theta

"""Independent items, added one at a time: the quantities that the bounds are about."""

import numpy as np
from scipy import special


def joint_law(scores, counts, logits):
    """Entry [j, x] is the chance that j items are taken with the sum x. Scores are >= 0."""
    table = np.zeros((int(np.sum(counts)) + 1, int(np.dot(scores, counts)) + 1))
    table[0, 0] = 1
    most = 0
    for done, (score, logit) in enumerate(
        zip(np.repeat(scores, counts), np.repeat(logits, counts))
    ):
        taken = table[: done + 1, : most + 1] * special.expit(logit)
        table[: done + 1, : most + 1] *= special.expit(-logit)
        table[1 : done + 2, score : score + most + 1] += taken
        most += score
    return table


def transforms_by_count(scores, counts, logits, omega, most):
    """Row j is E exp(i omega sum) over the outcomes that take j items, for j up to `most`."""
    table = np.zeros((most + 1, len(omega)), dtype=complex)
    table[0] = 1
    for score, logit in zip(np.repeat(scores, counts), np.repeat(logits, counts)):
        taken = table[:-1] * (special.expit(logit) * np.exp(1j * omega * score))
        table *= special.expit(-logit)
        table[1:] += taken
    return table


def exponential_sum(coefficients, scores, omega):
    return np.exp(1j * np.multiply.outer(omega, scores)) @ coefficients


def tilted_tails(tilted_pmf, s):
    """Entry k is the sum of exp(-s (k - x)) * tilted_pmf[x] over x <= k."""
    tails, total = np.empty(len(tilted_pmf)), 0.0
    for k, chance in enumerate(tilted_pmf):
        tails[k] = total = total * np.exp(-s) + chance
    return tails

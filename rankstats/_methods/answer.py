"""Probabilities, each with its guarantee."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import ApproximationWarning, warn
from .._laws.base import Laws
from .._types import Array, Flags


@dataclass
class Answer:
    """`logs` has three rows: the log probabilities, and the least and most that they can be.

    The bounds of an exact answer are the answer itself. An approximation's are NaN.
    """

    logs: Array
    method: Array  # the name of what ran
    doubtful: Array  # whether it broke down

    @classmethod
    def of(cls, logs: Array, method: str, *, doubtful: Flags = False) -> "Answer":
        names = np.empty(logs.shape[1], dtype=object)
        names[:] = method
        return cls(logs, names, np.zeros(len(names), dtype=bool) | doubtful)

    @classmethod
    def exact(cls, log: Array, *, doubtful: Flags = False) -> "Answer":
        return cls.of(np.minimum(log, np.zeros((3, 1))), "exact", doubtful=doubtful)

    @classmethod
    def approximate(cls, log: Array, method: str, *, doubtful: Flags = False) -> "Answer":
        return cls.of(log + np.array([[0], [np.nan], [np.nan]]), method, doubtful=doubtful)

    @classmethod
    def missing(cls, count: int) -> "Answer":
        return cls.of(np.full((3, count), np.nan), "none")

    @property
    def log(self) -> Array:
        return self.logs[0]

    @property
    def is_exact(self) -> Array:
        return self.logs[1] == self.logs[2]

    def mapped(self, increasing: Callable[[Array], Array]) -> "Answer":
        return Answer(increasing(self.logs), self.method, self.doubtful)

    def combined(self, other: "Answer", increasing: np.ufunc = np.logaddexp) -> "Answer":
        """An answer made of two has the weaker guarantee, and that one's name."""
        method = np.where(self.is_exact | np.isnan(other.logs[1]), other.method, self.method)
        with np.errstate(invalid="ignore"):
            logs = increasing(self.logs, other.logs)
        return Answer(logs, method, self.doubtful | other.doubtful)

    def probability(self, laws: Laws) -> Array:
        """Exact answers for small laws come out correctly rounded, so 1/20 <= 0.05 holds."""
        p, halves = np.exp(self.log), 2.0 * laws.outcomes  # a mid-p value counts half an outcome
        rounded = np.rint(p * halves) / np.maximum(halves, 1)
        return np.where(self.is_exact & (halves > 0), rounded, p)

    def __getitem__(self, where: Array | slice) -> "Answer":
        return Answer(self.logs[:, where], self.method[where], self.doubtful[where])

    def __setitem__(self, where: Array | slice, other: "Answer") -> None:
        self.logs[:, where], self.method[where] = other.logs, other.method
        self.doubtful[where] = other.doubtful


def warn_if_doubtful(doubtful: Array, method: str, *, replaced: bool = False) -> None:
    if not doubtful.any():
        return
    where = f"{np.count_nonzero(doubtful)} of the {doubtful.size} points asked for"
    if method == "auto":
        message = (
            f"An exact answer is too slow for method='auto' at {where}, and this law is too lumpy "
            "to approximate well there. Use method='exact'."
        )
    else:
        outcome = "the saddlepoint method stood in" if replaced else "its values are unreliable"
        better = "" if method == "saddlepoint" else "method='saddlepoint' or "
        message = f"The {method} method breaks down at {where}, so {outcome} there. "
        message += f"Use {better}method='exact'."
    warn(message, ApproximationWarning)

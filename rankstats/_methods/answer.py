"""Probabilities, each with its guarantee, and the one warning that a call gives about them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import ApproximationWarning, warn
from .._laws.base import Laws
from .._types import Array, Flags, Logs, Mask, Reals

_CHECKED_SERIES = "edgeworth", "beta-polynomial", "beta"  # the formulas of the default for a walk


@dataclass
class Answer:
    """Some log probabilities, with their bounds and the name of the method that gave each.

    `logs` has three rows: the log probabilities, and the least and most that they can be. The
    bounds of an exact answer are the answer itself. Those of an approximation are NaN.
    """

    logs: Logs
    method: Array  # the name of what ran
    doubtful: Mask  # whether it broke down, or its bounds are too wide
    blurred: Mask  # whether they are so because floating point cannot order the nearest sums
    # If any is simulated: the log of each probability plus its standard error, or NaN if it has
    # none. Like a bound, this passes through any increasing function.
    raised: Logs | None = None

    @classmethod
    def of(cls, logs: Logs, method: str, *, doubtful: Flags = False) -> "Answer":
        names = np.empty(logs.shape[1], dtype=object)
        names[:] = method
        never = np.zeros(len(names), dtype=bool)
        return cls(logs, names, never | doubtful, never)

    @classmethod
    def exact(cls, log: Logs, *, doubtful: Flags = False) -> "Answer":
        return cls.of(np.minimum(log, np.zeros((3, 1))), "exact", doubtful=doubtful)

    @classmethod
    def approximate(cls, log: Logs, method: str, *, doubtful: Flags = False) -> "Answer":
        return cls.of(log + np.array([[0], [np.nan], [np.nan]]), method, doubtful=doubtful)

    @classmethod
    def simulated(cls, log: Logs, relative_errors: Reals, *, doubtful: Flags = False) -> "Answer":
        answer = cls.approximate(log, "simulated", doubtful=doubtful)
        answer.raised = log + np.log1p(np.minimum(relative_errors, 1e300))
        return answer

    @classmethod
    def missing(cls, count: int) -> "Answer":
        return cls.of(np.full((3, count), np.nan), "none")

    @property
    def log(self) -> Logs:
        return self.logs[0]

    @property
    def is_exact(self) -> Mask:
        return self.logs[1] == self.logs[2]

    @property
    def log_widths(self) -> Logs:
        """Each log(high / low). It is 0 for an exact answer, and NaN for an approximation."""
        with np.errstate(invalid="ignore"):
            return np.where(self.is_exact, 0, self.logs[2] - self.logs[1])

    @property
    def log_most(self) -> Logs:
        """The upper bound, or the value where there is none. A rejection must rest on this."""
        return np.fmax(self.log, self.logs[2])

    @property
    def relative_errors(self) -> Reals:
        """Each relative standard error. It is NaN where the answer was not simulated."""
        if self.raised is None:
            return np.full(len(self.log), np.nan)
        with np.errstate(invalid="ignore"):
            return np.expm1(self.raised - self.log)

    def bounds(self, probability: Reals) -> tuple[Reals, Reals]:
        """Return the bounds that go with the answer's own `probability`, rounded outwards."""
        ends = np.nextafter(np.exp(self.logs[1:]), [[0], [1]])
        low, high = np.where(self.is_exact, probability, ends)
        return low, high

    def blame_blur(self, width: float) -> None:
        """Mark the bounds that near ties have made wider than `width`, and clear those that are now
        within it.
        """
        self.blurred = ~self.doubtful & (self.log_widths > np.log1p(width))
        self.doubtful = (self.doubtful | self.blurred) & ~(self.log_widths <= np.log1p(width))

    def mapped(self, increasing: Callable[[Array], Array]) -> "Answer":
        """Return the answer after an increasing function of its logarithms, which keeps the bounds
        in order.
        """
        with np.errstate(invalid="ignore"):
            raised = None if self.raised is None else increasing(self.raised)
        return Answer(increasing(self.logs), self.method, self.doubtful, self.blurred, raised)

    def combined(self, other: "Answer", increasing: np.ufunc = np.logaddexp) -> "Answer":
        """Return an increasing function of two answers. It has the weaker guarantee, and that one's
        name.
        """
        method = np.where(self.is_exact | np.isnan(other.logs[1]), other.method, self.method)
        with np.errstate(invalid="ignore"):
            logs = increasing(self.logs, other.logs)
        both = Answer(logs, method, self.doubtful | other.doubtful, self.blurred | other.blurred)
        if self.raised is not None or other.raised is not None:
            # The two errors are added in full, since the estimates may share their seed.
            is_simulated = (self.method == "simulated") | (other.method == "simulated")
            both.method[is_simulated] = "simulated"
            raised = increasing(self._raised_if_simulated(), other._raised_if_simulated())
            both.raised = np.where(is_simulated, raised, np.nan)
        return both

    def _raised_if_simulated(self) -> Logs:
        return self.log if self.raised is None else np.fmax(self.raised, self.log)

    def probability(self, laws: Laws) -> Reals:
        """Return the probabilities. Exact ones of small laws are correctly rounded, so that 1/20 <=
        0.05 holds.
        """
        p = np.exp(self.log)
        is_exact = self.is_exact
        if not is_exact.any():
            return p
        halves = 2.0 * laws.outcomes  # a mid-p value counts half an outcome
        rounded = np.rint(p * halves) / np.maximum(halves, 1)
        return np.where(is_exact & (halves > 0), rounded, p)

    def __getitem__(self, where: Array | slice) -> "Answer":
        flags = self.doubtful[where], self.blurred[where]
        raised = None if self.raised is None else self.raised[where]
        return Answer(self.logs[:, where], self.method[where], *flags, raised)

    def __setitem__(self, where: Array | slice, other: "Answer") -> None:
        self.logs[:, where] = other.logs
        self.method[where] = other.method
        self.doubtful[where] = other.doubtful
        self.blurred[where] = other.blurred
        if self.raised is None and other.raised is not None:
            self.raised = np.full(len(self.method), np.nan)
        if self.raised is not None:
            self.raised[where] = np.nan if other.raised is None else other.raised


class Doubts:
    """What went wrong in the course of one call, for its one warning."""

    def __init__(self) -> None:
        self.points = self.doubtful = self.wide = self.blurred = 0
        self.widest = 0.0
        self.imprecise = 0  # simulated answers whose standard error is larger than wanted
        self.largest_error = 0.0
        self.last_doubtful = ""  # the name of the method that gave the last doubtful answer

    def add(self, answer: Answer) -> Answer:
        self.points += len(answer.doubtful)
        if answer.doubtful.any():
            widths = answer.log_widths[answer.doubtful]
            self.doubtful += len(widths)
            self.last_doubtful = answer.method[answer.doubtful][-1]
            self.wide += int(np.count_nonzero(widths > 0))
            self.blurred += int(np.count_nonzero(answer.blurred))
            self.widest = float(np.fmax.reduce(widths, initial=self.widest))
            is_simulated = answer.doubtful & (answer.method == "simulated")
            self.imprecise += int(np.count_nonzero(is_simulated))
            errors = np.nan_to_num(answer.relative_errors[is_simulated], nan=1)
            self.largest_error = float(errors.max(initial=self.largest_error))
        return answer

    def warn(self, method: str, *, replaced: bool = False) -> None:
        """Give the warning, if any. `replaced` says that another approximation stood in where a
        series broke down.
        """
        others = self.doubtful - self.wide - self.imprecise
        messages = []
        where = f"{others} of the {self.points} points asked for"
        if self.wide:
            messages.append(
                f"The bounds are wider than wanted at {self.wide} of the {self.points} points "
                f"asked for: high / low - 1 is up to {np.expm1(min(self.widest, 700)):.2g}. The "
                "true value is still between them."
            )
        if self.blurred:
            messages.append(
                f"At {self.blurred} of them, other sums of the scores are so close to the "
                "observed one that floating point cannot tell whether they equal it. The bounds "
                "allow for both possibilities. If the scores are data, subtract any common "
                "offset, round them to whole numbers, or use ranks."
            )
        if self.wide > self.blurred:
            messages.append(
                "method='bounded' and method='exact' work for longer than 'auto', and may do "
                "better."
            )
        if self.imprecise:
            messages.append(
                f"The simulation is less precise than wanted at {self.imprecise} of the "
                f"{self.points} points asked for: its relative standard error is up to "
                f"{self.largest_error:.2g}."
                + " SimulatedMethod works for longer than 'auto'."
                * (method == "auto")
            )
        if others and method == "auto" and self.last_doubtful in _CHECKED_SERIES:
            messages.append(
                f"Neither an exact answer nor a simulation is quick enough for method='auto' at "
                f"{where}, and the series on the cumulants is not reliable there, so the error is "
                "unknown. method='simulated' works for longer."
            )
        elif others and method == "auto":
            messages.append(
                f"Neither an exact answer nor useful bounds are quick enough for method='auto' at "
                f"{where}, so the error there is unknown. Use method='bounded' or method='exact'."
            )
        elif others:
            stand_in = self.last_doubtful
            outcome = f"the {stand_in} method stood in" if replaced else "its values are unreliable"
            better = "" if method == "saddlepoint" else "method='saddlepoint' or "
            if method == "beta-polynomial" or stand_in == "normal":  # a law with no saddlepoint
                better = "method='auto' or "
            messages.append(
                f"The {method} method breaks down at {where}, so {outcome} there. "
                f"Use {better}method='exact'."
            )
        if messages:
            warn(" ".join(messages), ApproximationWarning)

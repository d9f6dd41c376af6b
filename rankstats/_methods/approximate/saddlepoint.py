"""`SaddlepointMethod`, which approximates a law by a normal one after tilting it to the point.

The law supplies its expansion at the saddlepoint, and saddlepoint_tails.py has the formulas. This
file deals with the ends of the support and with the mean, where the formulas are singular. It also
marks the points at which they break down.
"""

import math
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from ..._errors import check_choice, check_flag, check_integer
from ..._laws.base import Expandable, Law, Stack
from ..._laws.moves import Expansion, can_stack
from ..._numerics import LOG_2, safe_log
from ..._types import Array, Indices, Logs, Mask, Reals
from ..answer import Answer
from ..base import Approximation, Evaluator, Method, oriented
from . import saddlepoint_tails as formulas
from .edgeworth import asymptotic_cumulants
from .normal import NormalMethod

_Laws = TypeVar("_Laws", bound=Expandable, covariant=True)

_TAILS = ("lugannani-rice", "barndorff-nielsen", "edgeworth", "froda-van-eeden")
_NEAR_MEAN = 0.1  # standard deviations; nearer, the corrections are interpolated
_KNOTS = np.array([-2.0, -1.0, 1.0, 2.0])
# Where the terms of order 1/N add up to more than this, the formula's cdf may fall. It is then
# compared with its values at these shares of the support on either side.
_MAX_STRAIN = 0.25
_NEIGHBOURS = np.outer([-1, 1], 0.5 ** np.arange(2, 11)).ravel()


@dataclass(frozen=True)
class SaddlepointMethod(Method):
    """A saddlepoint approximation, whose relative error stays small far into the tails.

    Parameters
    ----------
    tail : {"lugannani-rice", "barndorff-nielsen", "edgeworth", "froda-van-eeden"}
        The formula for tails. "edgeworth" is the indirect expansion of the tilted distribution;
        "froda-van-eeden" is for the untied rank sum alone.
    order : {2, 1}
        Order 1 keeps only the leading term. Order 2 adds the terms of relative order 1/N.
    conditional : bool, optional
        Whether to condition on the sample size (a double saddlepoint). By default this is done only
        where the generating function has no closed form. The statistics of signs have no
        conditional form.
    continuity : bool, default: True
        Whether to use the form of the formula that allows for a discrete statistic. If false,
        ``cdf(x)`` is the formula at x itself.

    References
    ----------
    .. [1] Jin, R. and Robinson, J. Saddlepoint approximations of the two-sample Wilcoxon statistic.
    .. [2] Ha, H.-T. (2012). Numerical comparisons for the null distribution of the Bagai statistic.

    Examples
    --------
    >>> from rankstats import wilcoxon_u
    >>> for method in ("saddlepoint", "exact"):
    ...     print(f"{wilcoxon_u.cdf(200, 50, 50, method=method):.3e}")
    3.920e-16
    3.920e-16
    """

    tail: Literal["lugannani-rice", "barndorff-nielsen", "edgeworth", "froda-van-eeden"] = (
        "lugannani-rice"
    )
    order: int = 2
    conditional: bool | None = None
    continuity: bool = True
    _name = "saddlepoint"

    def __post_init__(self) -> None:
        object.__setattr__(self, "tail", check_choice("tail", self.tail, _TAILS))
        check_integer("order", self.order, 1, 2)
        if self.conditional is not None:
            check_flag("conditional", self.conditional)
        check_flag("continuity", self.continuity)

    @classmethod
    def _applies_to(cls, law: Law) -> bool:
        return isinstance(law, Expandable)

    def _evaluator(self, law: Law, *, bulk: bool = False) -> Evaluator[Law]:
        self._check_applies(law)
        assert isinstance(law, Expandable)
        return Saddlepoint(law, self)

    def _stack_evaluator(self, stack: Stack) -> Evaluator[Stack] | None:
        if isinstance(stack, Expandable) and (stack.pools_groups or can_stack(stack.width)):
            return Saddlepoint(stack, self)
        return None

    def _is_conditional(self, law: Expandable) -> bool:
        """Return whether to take the double saddlepoint, after checking that the options suit the
        law.
        """
        conditional = not law.has_closed_cgf if self.conditional is None else self.conditional
        if conditional and not law.has_quota:
            raise ValueError(
                "`conditional=True` does not apply to this distribution: its statistic is not a "
                "sum over a sample, so there is no sample size to condition on. Leave "
                "`conditional` unset."
            )
        if not conditional and not law.has_closed_cgf:
            raise ValueError(
                "`conditional=False` does not apply to this distribution: with ties or general "
                "scores, its generating function has no closed form. Leave `conditional` unset."
            )
        if self.tail == "froda-van-eeden" and (conditional or not law.has_quota):
            raise ValueError(
                "`tail='froda-van-eeden'` does not apply here: it is for the untied rank sum, "
                "in the direct form. Use tail='lugannani-rice'."
            )
        return bool(conditional)


class Saddlepoint(Approximation[_Laws]):
    """The method at work on a law. Every point is taken as a lower tail of the law or of its mirror
    image.
    """

    def __init__(self, law: _Laws, method: SaddlepointMethod) -> None:
        super().__init__(law, method._name, continuity=method.continuity)
        self.method = method
        self.conditional = method._is_conditional(law)
        classical = method.order == 1 and method.tail in _TAILS[:2]
        if not self.rounds:
            self.form = "smooth"
        else:
            self.form = "point" if classical else "midpoint"

    def _expand(self, law: Expandable, target: Reals) -> Expansion:
        return law.expand(target, conditional=self.conditional)

    def _from_ends(self, k: Array, high: Mask, *, mass: bool) -> tuple[Answer, Reals]:
        """Return the answers at k from the nearer end, and the size of their terms of order 1/N."""
        answer = Answer.missing(len(k))
        strain = np.zeros(len(k))
        for rows, mirrored in ((~high, False), (high, True)):
            if not rows.any():
                continue
            law = self.law.take(rows)
            law, other = (law.mirror, law) if mirrored else (law, law.mirror)
            index = k[rows]
            least = law.log_bottom_mass + np.zeros(np.count_nonzero(rows))
            # Before the second support point the answer is known, and no saddlepoint is needed.
            inner = index >= law.first_gap if self.rounds or mass else index >= law.first_gap / 2
            logs = np.where(mass & (index > 0), -np.inf, least)
            doubtful = np.zeros(len(logs), dtype=bool)
            if inner.any():
                evaluate = self._log_mass if mass else self._log_tail
                with np.errstate(all="ignore"):
                    logs[inner], doubtful[inner], e = evaluate(law.take(inner), index[inner])
                    strain[np.flatnonzero(rows)[inner]] = formulas.strain(e)
            if not mass:
                logs = formulas.within_bounds(logs, least, other.log_bottom_mass)
            answer[rows] = self.answer(np.minimum(logs, 0), doubtful=doubtful)
        return answer, strain

    def _formula(self, k: Array, upper: Mask) -> tuple[Answer, Reals]:
        """Return the tails asked for, and the size of their terms of order 1/N."""
        high = k + 0.5 * self.rounds > self.law.mean
        index = np.where(high, self.law.top - k - self.rounds, k)
        answer, strain = self._from_ends(index, high, mass=False)
        return self.answer(oriented(answer.log, high, upper), doubtful=answer.doubtful), strain

    def _tail(self, k: Array, upper: Mask) -> Answer:
        answer, strain = self._formula(k, upper)
        if (rows := (strain > _MAX_STRAIN) & ~answer.doubtful).any():
            answer.doubtful[rows] = self._out_of_order(rows, k[rows], answer.log[rows], upper[rows])
        return answer

    def _out_of_order(self, rows: Mask, k: Array, logs: Logs, upper: Mask) -> Mask:
        """Return whether the formula's cdf is higher somewhere below k, or lower somewhere above
        it.
        """
        count = len(_NEIGHBOURS)
        law = self.law.take(np.flatnonzero(rows).repeat(count))
        k = k.repeat(count)
        logs = logs.repeat(count)
        upper = upper.repeat(count)
        shares = np.resize(_NEIGHBOURS, len(k))
        side = np.sign(shares)
        steps = (side * np.ceil(np.abs(shares) * law.top)).astype(k.dtype)
        others = np.clip(k + steps, 0, law.top - self.rounds)
        beside = Saddlepoint(law, self.method)._formula(others, upper)[0].log
        rise = np.where(upper, -side, side) * (beside - logs)
        return (rise < 1e-9 * logs).reshape(-1, count).any(-1)

    def _mass(self, k: Indices) -> Answer:
        high = k > self.law.mean
        return self._from_ends(np.where(high, self.law.top - k, k), high, mass=True)[0]

    def _log_mass(self, law: Expandable, k: Indices) -> tuple[Reals, Mask, Expansion]:
        """Return the log pmf, where it broke down, and the expansion."""
        e = self._expand(law, k.astype(float))
        change = safe_log(1 + formulas.density_correction(e)) if self.method.order == 2 else 0 * k
        doubtful = ~(np.abs(change) < LOG_2)
        return formulas.log_density(e) + np.where(doubtful, 0, change), doubtful, e

    def _log_tail(self, law: Expandable, k: Array) -> tuple[Reals, Mask, Expansion]:
        """Return the log tail, where it broke down, and the expansion. There the leading term
        stands in.
        """
        method = self.method
        target = k + (0.5 if self.form == "midpoint" else 0.0)
        e = self._expand(law, target)
        if method.tail in _TAILS[:2]:
            w = formulas.signed_root(e)
            corrections = self._corrections(law, target, e)
            formula = (
                formulas.lugannani_rice if method.tail == _TAILS[0] else formulas.barndorff_nielsen
            )
            logs = formula(w, corrections, method.order)
            leading = formulas.barndorff_nielsen(w, corrections, 1)
            doubtful = ~(np.abs(logs - leading) < LOG_2)
        else:
            leading = formulas.indirect_edgeworth(e, 1)
            if method.tail == "edgeworth":
                logs = formulas.indirect_edgeworth(e, method.order)
            else:
                kurtosis = asymptotic_cumulants(law.row(0), 4)[4]
                logs = formulas.froda_van_eeden(e, method.order, float(law.variance), kurtosis)
            doubtful = ~np.isfinite(logs)
        doubtful |= logs >= 0
        # Chernoff's bound is the last resort, and no tail exceeds it.
        return np.where(doubtful, np.fmin(leading, e.exponent), logs), doubtful, e

    def _corrections(self, law: Expandable, target: Reals, e: Expansion) -> formulas.Corrections:
        """Return the tail's corrections. Near the mean they are 0 / 0, so there a cubic
        interpolates them.
        """
        corrections = np.array(formulas.corrections(e, self.form))
        room = np.minimum(law.mean, law.top - law.mean)
        step = _NEAR_MEAN * np.minimum(np.sqrt(law.variance), 2 * room)
        offset = (target - law.mean) / step
        if (near := np.abs(offset) < 1).any():
            knots = law.mean + step * _KNOTS[:, None]
            if isinstance(law, Stack):
                knots = knots[:, near]
                law = law.take(np.tile(np.flatnonzero(near), len(_KNOTS)))
            values = formulas.corrections(self._expand(law, knots.ravel()), self.form)
            at_knots = np.reshape(values, (3, len(_KNOTS), -1))
            corrections[:, near] = sum(
                at_knots[:, i] * math.prod((offset[near] - b) / (a - b) for b in _KNOTS if b != a)
                for i, a in enumerate(_KNOTS)
            )
        return formulas.Corrections(*corrections)


def last_resort(law: Law) -> Evaluator[Law]:
    """Return the approximation that is safest in the tails, among those that apply to the law."""
    method = SaddlepointMethod() if SaddlepointMethod._applies_to(law) else NormalMethod()
    return method._evaluator(law)

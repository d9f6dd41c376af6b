"""The support points of any law that can list them, by its own means or by the walk."""

from .._laws.base import Law
from .._laws.permuted import Permuted
from .._laws.support import Support
from .exact.budget import MICROSECOND, SECOND, Limits
from .exact.method import DEFAULT_MEMORY
from .exact.walk.whole import walk_everything

_LEAST_WORK = 0.5 * SECOND
_WORK_PER_POINT = 5 * MICROSECOND  # that the caller is ready to have


def support_of(law: Law, limit: int, *, prune: bool = True) -> Support | None:
    """Return what `Law.support` does. A walk leaves out no point."""
    if not isinstance(law, Permuted):
        return law.support(limit, prune=prune)
    limits = Limits(DEFAULT_MEMORY, max(_LEAST_WORK, _WORK_PER_POINT * limit), law.size)
    support = walk_everything(law, limits)
    return support if support and len(support.points) <= limit else None

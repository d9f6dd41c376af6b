"""Null distributions of rank statistics, the tests built on them, and their critical values."""

from . import _migrations, _storage
from ._distributions.compare import Comparison, compare
from ._distributions.critical import CriticalValues, critical_values
from ._distributions.kendall import Kendall, kendall_s
from ._distributions.linear_rank import LinearRank
from ._distributions.named import bagai, signed_rank, wilcoxon_u, wilcoxon_w
from ._distributions.stratified_rank import StratifiedRank
from ._errors import ApproximationWarning, DataWarning, ExactTooLargeError, SmallSampleWarning
from ._hypothesis.procedures.groups import mannwhitneyu_groups
from ._hypothesis.procedures.linear import linear_rank_test
from ._hypothesis.procedures.location import mannwhitneyu
from ._hypothesis.procedures.markers import rank_genes_groups
from ._hypothesis.procedures.paired import bagai_test, wilcoxon
from ._hypothesis.procedures.scale import ansari, mood
from ._hypothesis.procedures.stratified import van_elteren
from ._hypothesis.procedures.survival import logrank_test
from ._hypothesis.results.types import (
    ConfidenceInterval,
    GroupsTestResult,
    RankTestResult,
    ShiftTestResult,
)
from ._methods.approximate.edgeworth import EdgeworthMethod
from ._methods.approximate.gaussian_polynomial import (
    GaussianPolynomialFit,
    GaussianPolynomialMethod,
)
from ._methods.approximate.normal import NormalMethod
from ._methods.approximate.saddlepoint import SaddlepointMethod
from ._methods.bounded.method import BoundedMethod
from ._methods.exact.method import ExactMethod
from ._storage import _load  # noqa: F401 (every pickle names it here)

__version__ = "0.3.0"

__all__ = [
    "ApproximationWarning",
    "BoundedMethod",
    "Comparison",
    "ConfidenceInterval",
    "CriticalValues",
    "DataWarning",
    "EdgeworthMethod",
    "ExactMethod",
    "ExactTooLargeError",
    "GaussianPolynomialFit",
    "GaussianPolynomialMethod",
    "GroupsTestResult",
    "Kendall",
    "LinearRank",
    "NormalMethod",
    "RankTestResult",
    "SaddlepointMethod",
    "ShiftTestResult",
    "SmallSampleWarning",
    "StratifiedRank",
    "ansari",
    "bagai",
    "bagai_test",
    "compare",
    "critical_values",
    "kendall_s",
    "linear_rank_test",
    "logrank_test",
    "mannwhitneyu",
    "mannwhitneyu_groups",
    "mood",
    "rank_genes_groups",
    "signed_rank",
    "van_elteren",
    "wilcoxon",
    "wilcoxon_u",
    "wilcoxon_w",
]

_public = {name: globals()[name] for name in __all__}
_storage.register(_public)
_migrations.install(_public)

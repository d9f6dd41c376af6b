"""Null distributions of rank statistics, the tests built on them, and their critical values."""

from . import _migrations, _storage
from ._distributions.compare import Comparison, compare
from ._distributions.critical import CriticalValues, critical_values
from ._distributions.kendall import Jonckheere, Kendall, kendall_s
from ._distributions.linear_rank import LinearRank
from ._distributions.named import bagai, signed_rank, wilcoxon_u, wilcoxon_w
from ._distributions.quadratic import Friedman, KruskalWallis
from ._distributions.spearman import spearman_d
from ._distributions.stratified_rank import StratifiedRank
from ._errors import ApproximationWarning, DataWarning, ExactTooLargeError, SmallSampleWarning
from ._hypothesis.procedures.correlation import kendalltau, spearmanr, spearmanrho
from ._hypothesis.procedures.doses import cuzick_test, jonckheere_test
from ._hypothesis.procedures.groups import mannwhitneyu_groups
from ._hypothesis.procedures.linear import linear_rank_test
from ._hypothesis.procedures.location import mannwhitneyu
from ._hypothesis.procedures.markers import rank_genes_groups
from ._hypothesis.procedures.omnibus import friedmanchisquare, kruskal
from ._hypothesis.procedures.page import page_trend_test
from ._hypothesis.procedures.paired import bagai_test, wilcoxon
from ._hypothesis.procedures.scale import ansari, mood
from ._hypothesis.procedures.series import mann_kendall_test
from ._hypothesis.procedures.stratified import van_elteren
from ._hypothesis.procedures.survival import logrank_test
from ._hypothesis.results.estimates import GroupsTestResult, ShiftTestResult, SlopeTestResult
from ._hypothesis.results.two_items import ConfidenceInterval
from ._hypothesis.results.types import (
    CorrelationTestResult,
    FriedmanTestResult,
    KruskalTestResult,
    RankTestResult,
)
from ._methods.approximate.beta_polynomial import BetaPolynomialMethod
from ._methods.approximate.edgeworth import EdgeworthMethod
from ._methods.approximate.gaussian_polynomial import (
    GaussianPolynomialFit,
    GaussianPolynomialMethod,
)
from ._methods.approximate.normal import NormalMethod
from ._methods.approximate.saddlepoint import SaddlepointMethod
from ._methods.bounded.method import BoundedMethod
from ._methods.exact.method import ExactMethod
from ._methods.simulated.method import SimulatedMethod
from ._storage import _load  # noqa: F401 (every pickle names it here)

__version__ = "0.4.0"

__all__ = [
    "ApproximationWarning",
    "BetaPolynomialMethod",
    "BoundedMethod",
    "Comparison",
    "ConfidenceInterval",
    "CorrelationTestResult",
    "CriticalValues",
    "DataWarning",
    "EdgeworthMethod",
    "ExactMethod",
    "ExactTooLargeError",
    "Friedman",
    "FriedmanTestResult",
    "GaussianPolynomialFit",
    "GaussianPolynomialMethod",
    "GroupsTestResult",
    "Jonckheere",
    "Kendall",
    "KruskalTestResult",
    "KruskalWallis",
    "LinearRank",
    "NormalMethod",
    "RankTestResult",
    "SaddlepointMethod",
    "ShiftTestResult",
    "SimulatedMethod",
    "SlopeTestResult",
    "SmallSampleWarning",
    "StratifiedRank",
    "ansari",
    "bagai",
    "bagai_test",
    "compare",
    "critical_values",
    "cuzick_test",
    "friedmanchisquare",
    "jonckheere_test",
    "kendall_s",
    "kendalltau",
    "kruskal",
    "linear_rank_test",
    "logrank_test",
    "mann_kendall_test",
    "mannwhitneyu",
    "mannwhitneyu_groups",
    "mood",
    "page_trend_test",
    "rank_genes_groups",
    "signed_rank",
    "spearman_d",
    "spearmanr",
    "spearmanrho",
    "van_elteren",
    "wilcoxon",
    "wilcoxon_u",
    "wilcoxon_w",
]

_public = {name: globals()[name] for name in __all__}
_storage.register(_public)
_migrations.install(_public)

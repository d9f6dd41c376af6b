"""Opening the pickles of earlier formats, each by turning it into the present format's record.

Format 3 is a record already, in which a law did not name its kind.

Formats 1 and 2, of versions 0.1.0 and 0.2.0, hold private objects by module and name. Where such a
name has gone, a stand-in takes its place. Either way an old object is read only as a bag of
attributes.
"""

import sys
import warnings
from types import ModuleType

import numpy as np
from scipy import stats

from ._distributions import named
from ._distributions.frozen import FrozenDistribution
from ._distributions.linear_rank import FixedDistribution
from ._hypothesis.procedures.location import mannwhitneyu
from ._hypothesis.procedures.paired import wilcoxon
from ._hypothesis.results.types import RankTestResult
from ._laws.independent_sum import IndependentSum
from ._laws.rank_sum import RankSum
from ._storage import (
    SUM_OF_PARTS,
    UPGRADES,
    Record,
    fill_distribution,
    law_record,
    result_attributes,
)

_OLD_NAMES = {
    "_distributions.compare": "Comparison compare",
    "_distributions.critical": "CriticalValues critical_values",
    "_distributions.frozen": "FrozenDistribution",
    "_distributions.linear_rank": "FixedDistribution LinearRank",
    "_distributions.named": "bagai_gen signed_rank_gen wilcoxon_u_gen wilcoxon_w_gen",
    "_distributions.stratified_rank": "StratifiedRank",
    "_errors": "ApproximationWarning DataWarning ExactTooLargeError SmallSampleWarning",
    "_hypothesis.asymptotic": "ScipyNormal signed_zeros",
    "_hypothesis.driver": "Context",
    "_hypothesis.groups": "mannwhitneyu_groups",
    "_hypothesis.null": "Null",
    "_hypothesis.options": "Options ScipyNormal Tails",
    "_hypothesis.paired": "bagai_test wilcoxon",
    "_hypothesis.pvalues": "Tails",
    "_hypothesis.results": "ConfidenceInterval GroupsTestResult RankTestResult ShiftTestResult",
    "_hypothesis.shift": "ShiftData",
    "_hypothesis.survival": "logrank_test",
    "_hypothesis.two_sample": "ansari linear_rank_test mannwhitneyu mood van_elteren",
    "_laws.base": "Resolution",
    "_laws.cumulants": "uniform_moments",
    "_laws.independent_sum": "IndependentSum",
    "_laws.moves": "Moves",
    "_laws.rank_sum": "RankSum",
    "_laws.scale": "Scale",
    "_laws.signed_sum": "ConsecutiveSum SignedStack SignedSum",
    "_laws.strata": "LargeStrata SmallStrata Stratum",
    "_laws.subset_sum": "SubsetStack SubsetSum",
    "_methods.approximate.edgeworth": "EdgeworthMethod",
    "_methods.approximate.gaussian_polynomial": "GaussianPolynomialFit GaussianPolynomialMethod",
    "_methods.approximate.normal": "NormalMethod",
    "_methods.approximate.saddlepoint": "SaddlepointMethod",
    "_methods.auto": "AutoMethod",
    "_methods.bounded.method": "BoundedMethod",
    "_methods.edgeworth": "EdgeworthMethod",
    "_methods.exact.method": "ExactMethod",
    "_methods.gaussian_polynomial": "GaussianPolynomialFit GaussianPolynomialMethod",
    "_methods.normal": "NormalMethod",
    "_methods.saddlepoint": "SaddlepointMethod",
    "_samples.families": "_chi_square_moments _coin_moments _exponential_moments _normal_moments "
    "_squared_uniform_moments",
    "_samples.rows": "Rows",
}
_OLD_TUPLES = "Context", "Null", "Resolution", "Stratum", "Tails"
_KIND_OF_KEY = {"sizes": "rank sum", "weights": "consecutive weights", "parts": SUM_OF_PARTS}
_FAMILY_OF_LIMITS = {
    "uniform_moments": "wilcoxon",
    "_normal_moments": "normal",
    "_coin_moments": "median",
    "_exponential_moments": "savage",
    "_squared_uniform_moments": "mood",
    "_chi_square_moments": "klotz",
}


class _OldTuple(tuple[object, ...]):
    def __new__(cls, *items: object) -> "_OldTuple":
        return super().__new__(cls, items)


def _parts(law: object, unit: int = 1) -> list[tuple[object, ...]]:
    """Of a law, or of the first of a stack."""
    old = vars(law)
    if "parts" in old:
        return [part for own, step, copies in old["parts"] for part in _parts(own, step) * copies]
    if "m" in old:
        ranks = np.arange(old["size"])
        return [(ranks * unit, np.ones_like(ranks), old["m"])]
    scores = np.atleast_2d(old["scores" if "scores" in old else "weights"])[0]
    counts = np.atleast_2d(old["counts"])[0]
    quota = old.get("quota", old.get("chosen", 0))
    return [(scores[counts > 0] * unit, counts[counts > 0], quota)]


def _law(law: object, scale: object) -> Record:
    old = vars(law)
    blur = old["resolution"][0] if "resolution" in old else old.get("fuzz", 0)
    record = {
        "scale": [vars(scale)[name] for name in ("origin", "step", "denominator", "slack")],
        "resolution": (int(np.ravel(blur)[0]), False),
        "family": _FAMILY_OF_LIMITS.get(getattr(old.get("limit_moments"), "__name__", "")),
        "negated": False,
    }
    if "m" in old:
        return _with_kind(record | {"sizes": (old["m"], old["n"])})
    if "first" in old:
        return _with_kind(record | {"weights": (old["first"], old["last"])})
    return _with_kind(record | {"parts": _parts(law)})


def _with_kind(law: Record) -> Record:
    """Up to format 3, the key that held a law's arguments told what kind of law it was."""
    key = next(key for key in _KIND_OF_KEY if key in law)
    others = {name: value for name, value in law.items() if name != key}
    return others | {"kind": _KIND_OF_KEY[key], "arguments": law[key]}


def _from_format_3(record: Record) -> Record:
    record = dict(record)
    if "law" in record:
        record["law"] = _with_kind(record["law"])
    if "null" in record:
        record["null"] = record["null"] | {"law": _with_kind(record["null"]["law"])}
    if "data" in record and "blocks" in record["data"]:
        data = record["data"] = dict(record["data"])
        data["chunks"] = data.pop("blocks")
    return record


def _set_rank_sum(law: RankSum, state: Record) -> None:
    """A caller's subclass of a distribution is pickled whole, with its law's old attributes."""
    RankSum.__init__(law, state["m"], state["n"])
    law.limit_moments = state.get("limit_moments", law.limit_moments)


def _set_independent_sum(law: IndependentSum, state: Record) -> None:
    """Up to format 3 it had no matched sets, and it cached its small strata in another form."""
    if "strata" not in state:
        copies = sum(copies for _, _, copies in state["parts"])
        state = {name: value for name, value in state.items() if name != "small"}
        state |= {"strata": state["parts"], "sets": (), "copies": copies}
    vars(law).update(state)


def _set_distribution(dist: FixedDistribution, state: Record) -> None:
    if "_arguments" in state:  # a caller's subclass, pickled by this version
        stats.rv_discrete.__setstate__(dist, state)
        return
    record = {"law": _law(*state["_parts"]), "random_state": state["_random_state"]}
    fill_distribution(dist, state["name"], record | {"shown": state.get("_made_by", "")})


def _data(rows: object, options: object, unit: object, zero_method: str | None) -> Record:
    old, tested = vars(rows), vars(options)
    blocks, method = old["blocks"], tested["method"]
    if zero_method and any((d != d).any() for _, (d,) in blocks):
        # The pairs were kept as differences, with NaN for equal infinities.
        blocks = [
            (n, [np.where(d != d, np.inf, a) for a in (d, np.zeros_like(d))]) for n, (d,) in blocks
        ]
    record = {"shape": old["shape"], "chunks": blocks, "narrowest": old.get("digits"), "unit": unit}
    record |= {"mu": 0.0, "zero_method": zero_method, "digits": tested["digits"]}
    record |= {"tails": tuple(tested["tails"]), "method": method}
    if type(method).__name__ == "ScipyNormal":
        return record | {"method": "asymptotic", "correction": vars(method)["correction"]}
    is_auto = type(method).__name__ in ("AutoMethod", "PermutationMethod")
    return record | {"method": "auto"} if is_auto else record


def _from_format_2(members: Record) -> Record:
    record: Record = {"paired": members.pop("_paired", False), "members": members}
    if context := members.pop("_context", None):
        labels, record["share"], null = context
        record["labels"] = [(each,) for each in labels]
        if "comparisons" in members:
            record["labels"].insert(0, (range(len(members["comparisons"])),))
        if null:
            law, scale, k, tails = null
            record["null"] = {"law": _law(law, scale), "k": k, "tails": tuple(tails)}
    if data := members.pop("_data", None):
        old = vars(data)
        zero_method = old["zero_method"] if record["paired"] else None
        record["data"] = _data(old["rows"], old["options"], old["unit"], zero_method)
    return record


def _from_format_1(members: Record) -> Record:
    """It had no bounds, effect sizes or null law. They follow from what it kept."""
    pvalue = members["pvalue"]
    members["pvalue_bounds"] = (np.where(members["method"] == "exact", pvalue, np.nan)[()],) * 2
    record: Record = {"paired": False, "members": members, "share": np.nan * pvalue}
    record["labels"] = [(range(length),) for length in np.shape(pvalue)]
    if rows := members.pop("_rows", None):
        record["paired"] = any(len(arrays) == 1 for _, arrays in vars(rows)["blocks"])
        options, unit = members.pop("_options"), members.pop("_unit")
        if vars(options)["keepdims"]:
            record["labels"] = [each for each in record["labels"] if len(each[0]) != 1]
        # Nor did it keep `zero_method`, so take the first that gives its statistics.
        for zero_method in ("wilcox", "pratt", "zsplit") if record["paired"] else (None,):
            record["data"] = _data(rows, options, unit, zero_method)
            if _ranked_again(record):
                break
    return record


def _ranked_again(record: Record) -> bool:
    """Adds the effect size and the null law, and says whether they fit the stored statistics."""
    data, fits = record["data"], True
    share = np.ravel(record["share"]).copy()
    given = {"alternative": data["tails"][0], "method": "normal", "axis": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for rows, arrays in data["chunks"]:
            if zero_method := data["zero_method"]:
                again = wilcoxon(arrays[0], zero_method=zero_method, **given)
            else:
                again = mannwhitneyu(*arrays, **given)
            share[rows], null = again._kept_context()[1:3]
            for name in ("statistic", *["zstatistic"] * ("correction" not in data)):
                stored = np.ravel(record["members"][name])[rows]
                fits &= np.allclose(getattr(again, name), stored, rtol=1e-9, equal_nan=True)
            if null and len(share) == 1:
                law = law_record(null.laws.row(0), null.scale)
                record["null"] = {"law": law, "k": null.k, "tails": data["tails"]}
    record["share"] = share.reshape(data["shape"])[()]
    return fits


def _set_result(result: RankTestResult, state: Record) -> None:
    migrate = _from_format_2 if "pvalue_bounds" in state else _from_format_1
    vars(result).update(result_attributes(migrate(dict(state))))


def install(public: dict[str, object]) -> None:
    """Only an old pickle has a state to set, so that is where it is migrated."""
    setattr(FixedDistribution, "__setstate__", _set_distribution)  # noqa: B010
    setattr(RankSum, "__setstate__", _set_rank_sum)  # noqa: B010
    setattr(IndependentSum, "__setstate__", _set_independent_sum)  # noqa: B010
    UPGRADES[3] = _from_format_3
    setattr(RankTestResult, "__setstate__", _set_result)  # noqa: B010
    kinds = FrozenDistribution, FixedDistribution
    current = public | vars(named) | {kind.__name__: kind for kind in kinds}
    for path, names in _OLD_NAMES.items():
        module = sys.modules.setdefault(f"rankstats.{path}", ModuleType(f"rankstats.{path}"))
        for name in names.split():
            if not hasattr(module, name):
                bases = (_OldTuple,) if name in _OLD_TUPLES else ()
                setattr(module, name, current.get(name) or type(name, bases, {}))

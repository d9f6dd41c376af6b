"""How the public objects are pickled: by public name and arguments, with a format number.

A pickle names nothing of ours but `rankstats._load`, and holds only builtins, NumPy's objects and
other such records. What a record holds is a promise to those who stored one: changing it takes a
new `FORMAT`, a step in `_migrations.py` and a fixture in `tests/data/pickles/`.
"""

import copy
import copyreg
import dataclasses
import inspect
import pickle
from collections.abc import Callable
from typing import Any, TypeAlias, cast

from ._distributions.base import RankDistribution
from ._distributions.compare import Comparison
from ._distributions.critical import CriticalValues
from ._distributions.frozen import FrozenDistribution
from ._distributions.linear_rank import FixedDistribution
from ._hypothesis.estimate.kept_data import ShiftData
from ._hypothesis.estimate.kept_groups import KeptGroups
from ._hypothesis.estimate.kept_series import SlopeData
from ._hypothesis.results.estimates import GroupsTestResult, ShiftTestResult, SlopeTestResult
from ._hypothesis.results.two_items import ConfidenceInterval
from ._hypothesis.results.types import (
    CorrelationTestResult,
    FriedmanTestResult,
    KruskalTestResult,
    RankTestResult,
)
from ._hypothesis.run.asymptotic import ScipyNormal, signed_zeros
from ._hypothesis.run.outcome import Context, Null
from ._hypothesis.run.pvalues import TailRule
from ._laws.base import Law, Negated, Summable
from ._laws.groups import Signs, Subset
from ._laws.items import SubsetLaw
from ._laws.resolution import Resolution
from ._laws.scale import Scale
from ._laws.summands import sum_of
from ._methods.approximate.gaussian_polynomial import GaussianPolynomialFit
from ._methods.names import METHODS, resolve
from ._samples.comparisons import Contrasts
from ._samples.families import FAMILIES
from ._samples.matrix import chunk_sample
from ._samples.sample import AxisLabels, Sample

FORMAT = 4  # 1 and 2 named private classes, and so have no number in them

Record: TypeAlias = dict[str, Any]  # read from a file, so its values' types are not known
SUM_OF_PARTS = "sum of parts"  # the kind of any law that is stored as its scored items

# For each earlier format that has a number, what turns one of its records into the next format's.
UPGRADES: dict[int, Callable[[Record], Record]] = {}


def law_record(law: Law, scale: Scale) -> Record:
    record: Record = {"scale": dataclasses.astuple(scale), "resolution": tuple(law.resolution)}
    limits = law.limit_moments
    record["negated"] = isinstance(limits, Negated)
    limits = limits.moments if isinstance(limits, Negated) else limits
    alike = (name for name, family in FAMILIES.items() if limits and family.limit_moments is limits)
    record["family"] = next(alike, None)
    if law.kind is not None:
        return record | {"kind": law.kind, "arguments": law.arguments}
    if not isinstance(law, Summable):
        raise pickle.PicklingError(f"{law!r} cannot be pickled, since its class names no kind.")
    # In a record, signs have a quota of 0.
    parts = [(part.scores, part.counts, part.quota or 0) for part in law.summands()]
    return record | {"kind": SUM_OF_PARTS, "arguments": parts, "size": law.size}


def load_law(record: Record) -> tuple[Law, Scale]:
    law: Law
    kind, arguments = record["kind"], record["arguments"]
    if kind == SUM_OF_PARTS:
        parts = [Subset(*part) if part[2] else Signs(*part[:2]) for part in arguments]
        law = sum_of(parts, Resolution(*record["resolution"]), record.get("size"))[0]
    elif kind in Law.kinds:
        law = Law.kinds[kind](*arguments)
    else:
        raise pickle.UnpicklingError(
            f"This pickle holds a distribution of the kind {kind!r}, which this version of "
            "rankstats does not know. Upgrade rankstats."
        )
    if (
        isinstance(law, SubsetLaw)
        and record["family"]
        and (limits := FAMILIES[record["family"]].limit_moments)
    ):
        law.limit_moments = Negated(limits) if record["negated"] else limits
    return law, Scale(*record["scale"])


def _distribution_record(dist: RankDistribution) -> Record:
    record: Record = {"random_state": dist.random_state}
    if not isinstance(dist, FixedDistribution):
        return record
    record["shown"] = dist._made_by
    if dist._arguments:
        return record | {"arguments": dist._arguments}
    return record | {"law": law_record(*dist._parts)}


def fill_distribution(dist: FixedDistribution, name: str, record: Record) -> FixedDistribution:
    if "arguments" in record:
        type(dist).__init__(dist, **record["arguments"])
    else:
        FixedDistribution.__init__(dist, *load_law(record["law"]), name)
    dist.random_state, dist._made_by = record["random_state"], record["shown"]
    return dist


def _load_distribution(name: str, record: Record) -> RankDistribution:
    public = _DISTRIBUTIONS[name]
    if isinstance(public, type):
        return fill_distribution(object.__new__(public), name, record)
    dist = cast(RankDistribution, copy.copy(public))
    dist.random_state = record["random_state"]
    return dist


def _frozen_record(frozen: FrozenDistribution) -> Record:
    return {name: getattr(frozen, name) for name in ("dist", "args", "kwds", "method")}


def _load_frozen(name: str, record: Record) -> FrozenDistribution:
    frozen = FrozenDistribution(**record)
    frozen.random_state = record["dist"].random_state
    return frozen


def _matrix_record(kept: KeptGroups) -> Record:
    samples = [(first, chunk_sample("data", chunk)) for first, chunk in kept.chunks]
    chunks = [(first, own.values, own.missing, own.masked, own.sparse) for first, own in samples]
    return vars(kept) | {"chunks": chunks, "contrasts": tuple(kept.contrasts)}


def _load_matrix(record: Record) -> KeptGroups:
    chunks = [
        (first, Sample("data", values, missing, masked, sparse=sparse))
        for first, values, missing, masked, sparse in record["chunks"]
    ]
    members: Record = record | {"chunks": chunks, "contrasts": Contrasts(*record["contrasts"])}
    return KeptGroups(**members)


def _data_record(data: ShiftData | SlopeData) -> Record:
    method: object = "auto" if data.method == METHODS["auto"] else data.method
    record = vars(data) | {"tails": tuple(data.tails), "method": method}
    if isinstance(data.chunks, KeptGroups):
        del record["chunks"]
        record["matrix"] = _matrix_record(data.chunks)
    if isinstance(data.method, ScipyNormal):
        record |= {"method": "asymptotic", "correction": data.method.correction}
    return record


def _load_data(record: Record) -> ShiftData | SlopeData:
    record = record | {"tails": TailRule(*record["tails"])}
    if "matrix" in record:
        record["chunks"] = _load_matrix(record.pop("matrix"))
    if "correction" in record:
        departure = signed_zeros if record["zero_method"] == "zsplit" else None
        record["method"] = ScipyNormal(record.pop("correction"), departure)
    else:
        record["method"] = resolve(record["method"])
    return SlopeData(**record) if "time_unit" in record else ShiftData(**record)


def _result_record(result: RankTestResult | ConfidenceInterval) -> Record:
    members = dict(vars(result))
    context, data = members.pop("_context", None), members.pop("_data", None)
    record: Record = {"paired": members.pop("_paired", False), "members": members}
    if quantity := members.pop("_quantity", None):
        record["quantity"] = quantity
    if context:
        record |= {"labels": [tuple(each) for each in context.labels], "share": context.share}
    if context and context.stderr is not None:
        record["stderr"] = context.stderr
    if context and context.groups is not None:
        record["groups"] = context.groups
    if context and (null := context.null):
        law = law_record(null.laws.row(0), null.scale)
        record["null"] = {"law": law, "k": null.k, "tails": tuple(null.tails)}
    return record | ({"data": _data_record(data)} if data else {})


def result_attributes(record: Record) -> Record:
    attributes = record["members"] | ({"_paired": True} if record["paired"] else {})
    if "quantity" in record:
        attributes["_quantity"] = record["quantity"]
    if "labels" in record:
        null = record.get("null")
        null = null and Null(*load_law(null["law"]), null["k"], TailRule(*null["tails"]))
        labels = [AxisLabels(*each) for each in record["labels"]]
        attributes["_context"] = Context(
            labels, record["share"], null, record.get("stderr"), record.get("groups")
        )
    return attributes | ({"_data": _load_data(record["data"])} if "data" in record else {})


def _region_record(region: CriticalValues) -> Record:
    return region._asdict() | {"arguments": region._arguments}


def _load_region(name: str, record: Record) -> CriticalValues:
    region = CriticalValues(*(record[field] for field in CriticalValues._fields))
    region._arguments = record.get("arguments", {})  # which format 3 did not keep
    return region


# By public name: a class whose objects each have one law, or the one object of a family of laws.
_DISTRIBUTIONS: dict[str, type[FixedDistribution] | RankDistribution] = {
    "null_distribution": FixedDistribution
}
_RESULTS = (
    RankTestResult,
    ShiftTestResult,
    GroupsTestResult,
    CorrelationTestResult,
    SlopeTestResult,
    KruskalTestResult,
    FriedmanTestResult,
    ConfidenceInterval,
)
_METHODS = {type(method) for name, method in METHODS.items() if name != "auto"}
_LOADERS: dict[str, Callable[[str, Record], object]] = {}


def _load(format_number: int, name: str, record: Record) -> object:
    while format_number in UPGRADES:
        record = UPGRADES[format_number](record)
        format_number += 1
    if format_number != FORMAT or name not in _LOADERS:
        raise pickle.UnpicklingError(
            f"This {name} was pickled in format {format_number}, and this version of rankstats "
            f"reads its own objects in formats 1 to {FORMAT}. Upgrade rankstats."
        )
    return _LOADERS[name](name, record)


def _register(
    kind: type, name: str, record: Callable[[Any], Record], load: Callable[[str, Record], object]
) -> None:
    _LOADERS[name] = load
    copyreg.pickle(kind, lambda each: (_load, (FORMAT, name, record(each))))


def _register_by_keywords(
    kind: type, record: Callable[[Any], Record], keywords: Callable[[Record], Record] = dict
) -> None:
    _register(kind, kind.__name__, record, lambda _, stored: kind(**keywords(stored)))


def _publish(member: object) -> None:
    """A class or a function is itself pickled by its module and name."""
    # Its methods move with it, or doctest would take them for another module's.
    methods = filter(inspect.isfunction, vars(member).values()) if isinstance(member, type) else ()
    for each in (member, *(own for own in methods if own.__module__ == member.__module__)):
        each.__module__ = "rankstats"


def register(public: dict[str, object]) -> None:
    for name, member in public.items():
        is_class = isinstance(member, type) and issubclass(member, FixedDistribution)
        if is_class or isinstance(member, RankDistribution):
            _DISTRIBUTIONS[name] = cast(type[FixedDistribution] | RankDistribution, member)
    for name, dist in _DISTRIBUTIONS.items():
        kind = dist if isinstance(dist, type) else type(dist)
        _register(kind, name, _distribution_record, _load_distribution)
    _register(FrozenDistribution, "frozen distribution", _frozen_record, _load_frozen)
    for result in _RESULTS:
        _register_by_keywords(result, _result_record, result_attributes)
    for plain in (*_METHODS, GaussianPolynomialFit, Comparison):
        _register_by_keywords(plain, vars)
    _register(CriticalValues, "CriticalValues", _region_record, _load_region)
    for member in (_load, *public.values()):
        if not isinstance(member, RankDistribution):
            _publish(member)

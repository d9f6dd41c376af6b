"""Tidy data: a column of values beside a column of labels, split into a sample for each group.

Every test reads `groups` and `blocks` here. What comes out is what the caller could have passed as
separate samples, so nothing further on needs to know how the data came.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Array, Indices
from .entries import checked_counts, read_sample
from .indicators import to_indicator
from .labels import Labels, declared_order, factors_of, read_labels
from .rows import Axis, Layout, Rows, missing_error
from .sample import Data, Sample, SampleTypeError, comparable
from .suspicions import misaligned

_SHOWN_LABELS = 10  # in a message


class Grouping(NamedTuple):
    """What the labels add to a test, beyond splitting its data."""

    names: list[object] | None = None  # of the groups, in the order of the samples
    suspicions: Sequence[str] = ()
    is_known: bool = True  # false if a missing label or an incomplete block makes every p-value NaN
    block_count: int = 0  # the distinct labels in any `blocks`

    def applied_to(self, rows: Rows) -> Rows:
        return replace(
            rows,
            chunks=rows.chunks if self.is_known else [],
            suspicions=[*rows.suspicions, *self.suspicions],
            groups=self.names,
        )


class Split(NamedTuple):
    """Independent samples. Each tag, such as `counts`, is None or has an entry for each sample."""

    samples: list[Sample]
    tags: dict[str, object]
    grouping: Grouping


def separate_samples(given: dict[str, Data], tags: dict[str, object]) -> Split:
    """Return samples that the caller has split already. They are given by their names."""
    return Split(comparable(*(read_sample(*each) for each in given.items())), tags, Grouping())


def read_column_of_labels(
    name: str, given: object, layout: Layout, nan_policy: str
) -> tuple[Labels, Grouping]:
    """Return a label for each observation of the layout's one sample, and any doubts about them."""
    (sample,) = layout.samples
    length = layout.split(sample.shape)[1]
    refuse_column_name(name, given)
    labels = read_labels(name, given, length)
    if labels.codes.shape != (length,):
        raise ValueError(
            f"`{name}` must be a vector with a label for each of the {length} observations along "
            f"`axis` of `{sample.name}`; got shape {labels.codes.shape}."
        )
    suspicions = list(misaligned(sample, layout.axes_from_end, labels.as_sample(name)))
    if nan_policy == "omit" or not labels.missing.any():
        return labels, Grouping(suspicions=suspicions)
    if nan_policy == "raise":
        raise missing_error(name)
    suspicions.append(
        f"`{name}` has missing labels. Those observations could belong to any of the {name}, so "
        "every p-value is NaN. Pass nan_policy='omit' to leave them out, or give them a label of "
        "their own."
    )
    return labels, Grouping(suspicions=suspicions, is_known=False)


def refuse_column_name(name: str, given: object) -> None:
    if isinstance(given, str):
        raise SampleTypeError(
            f"`{name}` must have an entry for each observation; got the text {given!r}. If that "
            f"names a column, pass the column itself. For example, the values and their "
            f"`{name}` could be data.drop(columns={given!r}) and data[{given!r}]."
        )


def check_two_or_more(names: list[object]) -> None:
    if len(names) < 2:
        raise ValueError(f"`groups` must have at least two distinct labels; got {names}.")


def some_labels(names: Sequence[object]) -> str:
    """Return the first few labels, for a message."""
    return ", ".join(map(repr, names[:_SHOWN_LABELS])) + ", ..." * (len(names) > _SHOWN_LABELS)


class TidyTable:
    """Values with the group of each observation. With `trend`, the groups must have an order."""

    def __init__(
        self, values: Sample, groups: Data, axis: Axis, nan_policy: str, *, trend: bool = False
    ) -> None:
        (self.values,) = comparable(values)
        self._layout = Layout([self.values], axis)
        if len(self._layout.axes) != 1 or not values.shape:
            raise ValueError(
                f"With `groups`, the observations of `{values.name}` must lie along one axis; got "
                f"shape {values.shape} and axis={axis!r}."
            )
        (self._axis,) = self._layout.axes
        self._length = values.shape[self._axis]
        self._nan_policy = nan_policy
        labels, doubts = read_column_of_labels("groups", groups, self._layout, nan_policy)
        check_two_or_more(labels.names)
        labels = _in_order_of_groups(labels, groups, trend=trend)
        self.names = labels.names
        self._codes = labels.codes
        self._doubts = doubts

    def by_group(self, tags: dict[str, object]) -> Split:
        """Return a sample for each group. Each tag is None, or one column beside the values."""
        order = self._codes.argsort(kind="stable")
        starts = self._codes[order].searchsorted(np.arange(len(self.names)))
        # The observations with no label sort first.
        members = np.split(order, starts)[1:]
        split_tags = dict(tags)
        suspicions = list(self._doubts.suspicions)
        for name, given in tags.items():
            if given is not None:
                column = self._read_tag(name, given)
                suspicions += misaligned(self.values, self._layout.axes_from_end, column)
                axis = self._axis if column.shape == self.values.shape else 0
                split_tags[name] = [_as_argument(column.take(own, axis)) for own in members]
        grouping = Grouping(self.names, suspicions, self._doubts.is_known)
        return Split(self._samples(members), split_tags, grouping)

    def by_treatment(self, blocks: object) -> tuple[list[Sample], Grouping]:
        """Return a sample for each group, which has a value from every complete block."""
        labels, doubts = read_column_of_labels("blocks", blocks, self._layout, self._nan_policy)
        count = len(self.names)
        places = np.flatnonzero((self._codes >= 0) & (labels.codes >= 0))
        keys, first, repeats = np.unique(
            labels.codes[places] * count + self._codes[places],
            return_index=True,
            return_counts=True,
        )
        block, treatment = np.divmod(keys, count)
        if (repeats > 1).any():
            twice = repeats.argmax()
            raise ValueError(
                f"`blocks` must have each subject once under each treatment, but "
                f"{labels.names[block[twice]]!r} appears {repeats[twice]} times under "
                f"{self.names[treatment[twice]]!r}. Combine such values into one first, for "
                "example by their mean."
            )
        is_complete = np.bincount(block, minlength=len(labels.names)) == count
        suspicions = [*self._doubts.suspicions, *doubts.suspicions]
        is_known = self._doubts.is_known and doubts.is_known
        if is_known and self._nan_policy != "omit" and not is_complete.all():
            short = is_complete.argmin()
            absent = np.setdiff1d(np.arange(count), treatment[block == short])[0]
            lack = f"In `blocks`, {labels.names[short]!r} has no value under {self.names[absent]!r}"
            remedy = "Pass nan_policy='omit' to leave out the blocks that lack a treatment."
            if self._nan_policy == "raise":
                raise ValueError(f"{lack}, and `nan_policy` is 'raise'. {remedy}")
            suspicions.append(f"{lack}, so every p-value is NaN. {remedy}")
            is_known = False
        table = places[first[is_complete[block]]].reshape(-1, count)
        grouping = Grouping(self.names, suspicions, is_known, len(labels.names))
        return self._samples(list(table.T)), grouping

    def _samples(self, members: list[Indices]) -> list[Sample]:
        values = self.values
        return [
            replace(values.take(own, self._axis), name=f"{values.name}[groups == {label!r}]")
            for label, own in zip(self.names, members)
        ]

    def _read_tag(self, name: str, given: object) -> Sample:
        refuse_column_name(name, given)
        if name == "counts":
            counts = checked_counts(self.values, given)
            assert counts
            return counts
        if name == "events":
            column = to_indicator(name, given)
        else:
            column = read_labels(name, given, self._length).as_sample(name)
        # The tests of a batch may have their own events, but share their strata.
        is_by_test = name == "events" and column.shape == self.values.shape
        if column.shape != (self._length,) and not is_by_test:
            raise ValueError(
                f"With `groups`, `{name}` must be one column, with an entry for each of the "
                f"{self._length} observations of `{self.values.name}`; got shape {column.shape}."
            )
        return column


def _as_argument(tag: Sample) -> Array:
    """Return a tag's whole numbers as a caller would give them, with NaN for a missing one."""
    values = tag.values if tag.missing is None else np.where(tag.missing, np.nan, tag.values)
    if tag.masked is not None and tag.masked.any():
        return np.ma.MaskedArray(values, tag.masked)
    return values


def _in_order_of_groups(labels: Labels, given: object, *, trend: bool) -> Labels:
    """Return the labels in a categorical's order, if they come from one, and otherwise sorted."""
    categories, is_ordered = declared_order(given)
    in_order = labels if categories is None else labels.in_order_of(categories)
    if not trend or is_ordered:
        return in_order
    # Categories that were never declared to be ordered may have been sorted, or listed as they
    # were met. Only numbers and times that rise are beyond doubt.
    has_text = any(isinstance(f, str | bytes) for name in labels.names for f in factors_of(name))
    if has_text or in_order.names != labels.names:
        raise SampleTypeError(
            "`groups` must have an order for a test of trend; got the labels "
            f"{some_labels(in_order.names)}, which have none. Text would be sorted by the "
            "alphabet, in which 'high' comes before 'low'. Pass numbers, a polars Enum, or "
            "pd.Categorical(labels, categories=[...], ordered=True)."
        )
    return labels

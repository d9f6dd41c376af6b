"""Data that must be 0 or 1: whether an event was observed, or which of two risks struck."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .convert import UnrankableError, to_sample
from .sample import Sample, SampleTypeError, at_index


class _Advice(NamedTuple):
    """What to tell a caller whose data are coded in another way."""

    labels: str
    one_and_two: str  # for the codes 1 and 2 alone
    more_codes: str


_NO_CENSORING = (
    "Censoring is not supported: every unit must have failed from one of two causes, and a "
    "censored unit must not be coded as either."
)
_ADVICE = {
    "events": _Advice(
        "Compare it with the label that stands for 1, as in events == 'dead'.",
        "If it is coded 1 and 2, as R's Surv allows, pass events == 2.",
        "Compare it with the code of the event to test. Every other code then counts as censored.",
    ),
    "cause": _Advice(
        f"If there are just two labels, compare it with that of the second risk. {_NO_CENSORING}",
        f"If 1 and 2 are the two causes, pass cause - 1. {_NO_CENSORING}",
        _NO_CENSORING,
    ),
}


def to_indicator(name: str, data: object) -> Sample:
    """Return the argument `events` or `cause` as a sample of booleans."""
    need = f"`{name}` must hold only 0 and 1, or booleans"
    advice = _ADVICE[name]
    try:
        sample = to_sample(name, data)
    except UnrankableError as error:
        remedy = f" {advice.labels}" if error.is_text else ""
        raise SampleTypeError(f"{need}; got {error.found}.{remedy}") from None
    if sample.kind != "numbers":
        remedy = f" {advice.labels}" if sample.categories else ""
        raise SampleTypeError(f"{need}; got {sample.kind}.{remedy}")

    present = np.ones(sample.shape, dtype=bool)
    for absent in (sample.missing, sample.masked):
        if absent is not None:
            present &= ~absent
    wrong = present & (sample.values != 0) & (sample.values != 1)
    if np.any(wrong):
        codes = sample.values[present]
        is_one_and_two = ((codes == 1) | (codes == 2)).all()
        remedy = advice.one_and_two if is_one_and_two else advice.more_codes
        raise ValueError(f"{need}; got {sample.values[wrong].flat[0]}{at_index(wrong)}. {remedy}")
    return replace(sample, values=np.asarray(sample.values == 1))

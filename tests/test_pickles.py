import copy
import gzip
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankstats
from rankstats import _storage
from tests.stored import MAKERS, X, Y, answers

FIXTURES = Path(__file__).parent / "data" / "pickles"
ADDITIONS = "3-subclasses", "4-trends", "4-squares", "4-tidy"
STORED = {
    (number, name): entry
    for number in [*range(1, _storage.FORMAT + 1), *ADDITIONS]
    for name, entry in pickle.loads(
        gzip.decompress((FIXTURES / f"format-{number}.pickle.gz").read_bytes())
    ).items()
}


def assert_same(found, expected):
    if isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif np.asarray(expected).dtype.kind == "f":
        assert_allclose(found, expected, rtol=1e-9, atol=1e-13)
    else:
        assert_array_equal(found, expected)


def assert_answers(each, expected):
    found = answers(each)
    assert len(expected) > 1
    for question, answer in expected.items():
        assert_same(found[question], answer)


@pytest.mark.parametrize(("number", "name"), STORED)
def test_a_stored_object_says_what_it_said_and_can_be_stored_again(number, name):
    stored, expected = STORED[number, name]
    assert_answers(pickle.loads(stored), expected)
    assert_answers(pickle.loads(pickle.dumps(pickle.loads(stored))), expected)


@pytest.mark.parametrize("name", [name for n, name in STORED if n == 1 and "wilcoxon," in name])
def test_a_first_format_result_gains_what_its_data_imply(name):
    assert_answers(pickle.loads(STORED[1, name][0]), answers(MAKERS[name]()))


def test_an_earlier_result_of_groups_says_that_it_has_no_data():
    with pytest.raises(ValueError, match="pickled by version 0.3.0 or earlier"):
        pickle.loads(STORED[3, "groups"][0]).confidence_interval()


def test_a_first_format_result_without_data_says_what_it_lacks():
    result = pickle.loads(STORED[1, "ansari"][0])
    assert result.pvalue_bounds == (result.pvalue, result.pvalue)
    with pytest.raises(AttributeError, match="pickled by version 0.1.0"):
        result.null_distribution  # noqa: B018


@pytest.mark.parametrize("name", MAKERS)
def test_a_pickle_names_nothing_private_and_loses_nothing(name):
    made = MAKERS[name]()
    stored = pickle.dumps(made, 2)
    ours = {
        text.partition(" ")[::2]
        for code, text, _ in pickletools.genops(stored)
        if code.name == "GLOBAL" and text.startswith("rankstats")
    }
    assert ours
    assert ours <= {("rankstats", name) for name in ("_load", *rankstats.__all__)}
    loaded, copied = pickle.loads(stored), copy.deepcopy(made)
    assert repr(loaded) == repr(made)
    expected = answers(made)
    assert_answers(loaded, expected)
    assert_answers(copied, expected)


def test_public_classes_and_functions_pickle_by_their_public_names():
    for name in rankstats.__all__:
        assert b"rankstats._" not in pickle.dumps(getattr(rankstats, name))


def test_an_old_pickle_may_be_what_first_imports_the_package():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    stored = STORED[1, "NormalMethod"][0]
    root = Path(rankstats.__file__).parents[1]
    shown = subprocess.check_output([sys.executable, "-c", code], input=stored, cwd=root)
    assert shown.strip() == b"NormalMethod(continuity=False)"


def test_an_unknown_format_is_a_clear_error(monkeypatch):
    later_format = _storage.FORMAT + 1
    with monkeypatch.context() as later:
        later.setattr(_storage, "FORMAT", later_format)
        stored = pickle.dumps(rankstats.mannwhitneyu(X, Y))
    with pytest.raises(
        pickle.UnpicklingError, match=f"ShiftTestResult.*format {later_format}.*Upgrade"
    ):
        pickle.loads(stored)


class Doubled(rankstats.LinearRank):
    def twice_the_mean(self):
        return 2 * self.mean()


def test_a_callers_subclass_and_attributes_survive():
    assert pickle.loads(pickle.dumps(Doubled([1, 2, 6], 1))).twice_the_mean() == 6
    result = rankstats.mood(X, Y)
    result.note = "first run"
    assert pickle.loads(pickle.dumps(result)).note == "first run"

"""When Numba is loaded, and that nothing needs it."""

import importlib.util
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankstats
from rankstats._compiled import choice
from rankstats._methods.exact import budget
from tests.patterns import cells, rows_of

needs_numba = pytest.mark.skipif(not importlib.util.find_spec("numba"), reason="needs Numba")

ROOT = Path(__file__).parents[2]
# A lower price of loading lets a quick call stand in for a large one.
PRELUDE = """
import logging, sys
import numpy as np
import rankstats
from rankstats._compiled import choice
from rankstats._hypothesis.run import acceleration
logging.basicConfig(level=logging.INFO, stream=sys.stdout, format="%(message)s")
x, y = np.random.default_rng(0).normal(size=(2, 40, 20)).round(1)
def large():
    choice.LOADING = acceleration.LOADING = 1e5
    return rankstats.mannwhitneyu(x, y, axis=1).logpvalue[0]
"""
EXPECTED = rankstats.mannwhitneyu(*np.random.default_rng(0).normal(size=(2, 40, 20)).round(1)[:, 0])


def script(code, cwd=ROOT, **variables):
    kept = {
        k: v for k, v in os.environ.items() if not k.startswith(("RANKSTATS", "NUMBA", "PYTHONP"))
    }
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + code],
        cwd=cwd,
        env=kept | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
        timeout=300,
    )
    return done.stdout + done.stderr


def assert_right(output):
    assert float(output.split()[-1]) == pytest.approx(EXPECTED.logpvalue, abs=1e-12), output


@pytest.fixture
def twin_calls(monkeypatch):
    """The names of the twins that are called, under `auto`."""
    monkeypatch.delenv("RANKSTATS_KERNELS", raising=False)
    twins, calls = choice._compiled().twins, []
    for name, twin in list(twins.items()):
        monkeypatch.setitem(twins, name, lambda *a, n=name, f=twin: calls.append(n) or f(*a))
    return calls


def test_importing_and_small_calls_leave_numba_alone():
    code = """
rankstats.mannwhitneyu(x, y, axis=1), rankstats.wilcoxon(x[0], y[0])
rankstats.mannwhitneyu_groups(x, np.arange(40) % 3)
print("numba" in sys.modules, "llvmlite" in sys.modules)"""
    assert script(code) == "False False\n"


@needs_numba
def test_a_call_uses_the_twins_only_if_its_own_saving_repays_them(twin_calls):
    x, y = rows_of("one decimal", 3500, 32, 32)
    before = rankstats.mannwhitneyu(x[:50], y[:50], axis=1).pvalue
    rankstats.mannwhitneyu(x, y, axis=1, method="saddlepoint")
    rankstats.mannwhitneyu(*np.random.default_rng(0).normal(size=(2, *x.shape)), axis=1)
    rankstats.mannwhitneyu(x[:, :5], y[:, :5], axis=1)
    assert not twin_calls
    large = rankstats.mannwhitneyu(x, y, axis=1).pvalue
    assert "subsets_within" in twin_calls
    twin_calls.clear()
    assert_array_equal(rankstats.mannwhitneyu(x[:50], y[:50], axis=1).pvalue, before)
    assert not twin_calls
    assert_allclose(large[:50], before, rtol=1e-12)


@needs_numba
def test_groups_choose_in_the_same_way(twin_calls):
    rng, labels = np.random.default_rng(0), np.arange(90) % 30
    data = rng.normal(size=(90, 150))
    rankstats.mannwhitneyu_groups(data, labels)
    rankstats.mannwhitneyu_groups(data.round(1)[:, :10], labels)
    assert not twin_calls
    rankstats.mannwhitneyu_groups(data.round(1), labels)
    assert twin_calls


@needs_numba
def test_threads_and_workers_follow_the_calls_choice(twin_calls, monkeypatch):
    monkeypatch.setenv("RANKSTATS_KERNELS", "numba")
    (x, y), (_, data, labels) = rows_of("one decimal", 20, 20, 20), cells(300, 20)
    with ThreadPoolExecutor(2) as pool:
        for call in (
            lambda **workers: rankstats.mannwhitneyu(x, y, axis=1, **workers),
            lambda **workers: rankstats.mannwhitneyu_groups(data, labels, **workers),
        ):
            found = call(workers=pool.map).pvalue
            assert "subsets_within" in twin_calls
            assert_array_equal(found, call().pvalue)
            twin_calls.clear()


@needs_numba
@pytest.mark.parametrize(
    ("kind", "size", "name"),
    [
        ("one decimal", 30, "subsets_within"),
        ("Likert", 60, "listed_tails"),
        ("one decimal", 100, "subset_transforms"),
    ],
)
def test_long_work_returns_to_python_in_between(kind, size, name, twin_calls, monkeypatch):
    monkeypatch.setenv("RANKSTATS_KERNELS", "numba")
    x, y = rows_of(kind, 60, size, size)
    whole, at_first = rankstats.mannwhitneyu(x, y, axis=1).pvalue, twin_calls.count(name)
    twin_calls.clear()
    with mock.patch.object(budget, "SPELL", 100 * budget.MICROSECOND):
        assert_allclose(rankstats.mannwhitneyu(x, y, axis=1).pvalue, whole, rtol=1e-12)
    assert twin_calls.count(name) > 2 * at_first > 0


def test_an_unknown_setting_is_refused(monkeypatch):
    monkeypatch.setenv("RANKSTATS_KERNELS", "cython")
    with pytest.raises(ValueError, match="`RANKSTATS_KERNELS` must be one of 'auto', 'numpy'"):
        rankstats.mannwhitneyu([1, 2], [3, 4])


def test_a_numba_that_fails_to_import_is_an_error_only_if_it_is_asked_for(tmp_path):
    (tmp_path / "numba.py").write_text("raise SystemError('built for another NumPy')")
    output = script("print(large())", PYTHONPATH=tmp_path)
    assert "Numba cannot be used" in output
    assert_right(output)
    output = script("large()", PYTHONPATH=tmp_path, RANKSTATS_KERNELS="numba")
    assert "ImportError: RANKSTATS_KERNELS is 'numba'" in output
    assert "built for another NumPy" in output.splitlines()[-1]
    assert "extra" not in output.splitlines()[-1]


@needs_numba
@pytest.mark.parametrize("variable", ["RANKSTATS_KERNELS=numpy", "NUMBA_DISABLE_JIT=1"])
def test_a_large_call_can_be_kept_from_the_twins(variable):
    output = script("print(large())", **dict([variable.split("=")]))
    assert "the kernels" not in output
    assert_right(output)


INTERRUPTED = """
import os, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
def interrupted(call, delay):
    threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        while True:
            call()
    except KeyboardInterrupt:
        print("interrupted")
"""


@needs_numba
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_in_a_twin_is_a_keyboard_interrupt():
    code = """
from tests.patterns import rows_of
large()
for rows in (rows_of(kind, 400, 150, 150) for kind in ("Likert", "counts", "two decimals")):
    for delay in (0.02, 0.05, 0.08):
        interrupted(lambda: rankstats.mannwhitneyu(*rows, axis=1), delay)"""
    assert script(INTERRUPTED + code).splitlines()[-9:] == ["interrupted"] * 9


@needs_numba
@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_while_compiling_is_heard_and_spoils_nothing(tmp_path):
    code = "for delay in np.linspace(0.8, 1.6, 6): interrupted(large, delay)\nprint(large())"
    output = script(INTERRUPTED + code, NUMBA_CACHE_DIR=tmp_path)
    assert output.count("interrupted") == 6
    assert "Compiled the kernels" in output
    assert_right(output)


@pytest.fixture
def read_only(tmp_path):
    """A copy of the package where nothing can be cached. Permissions would not stop root."""
    shutil.copytree(ROOT / "rankstats", tmp_path / "rankstats", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "rankstats" / "_compiled" / "__pycache__").touch()
    return tmp_path


@needs_numba
def test_with_nowhere_to_cache_numpy_does_the_work(read_only):
    nowhere = read_only / "rankstats" / "__init__.py"
    output = script("print(large())", read_only, HOME=nowhere, XDG_CACHE_HOME=nowhere)
    assert "NUMBA_CACHE_DIR" in output
    assert "Compiling" not in output
    assert_right(output)


@needs_numba
@pytest.mark.slow
def test_a_read_only_installation_compiles_once_into_the_users_cache(read_only):
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], read_only / "home")
    first, second = (script("print(large())", read_only, **home) for _ in range(2))
    assert first.count("Compiling the kernels") == 1
    assert second.startswith("Loaded the kernels")
    assert first.split()[-1] == second.split()[-1]
    assert_right(second)


@needs_numba
def test_a_later_run_loads_the_cache():
    assert choice._compiled().twins
    cache = {name: os.environ[name] for name in os.environ if name.startswith("NUMBA")}
    output = script("print(large())", **cache)
    assert output.startswith("Loaded the kernels")
    assert_right(output)


ONE_TWIN = """
from rankstats._compiled import jit
import small
print(jit._callable(small.doubled, cache=True)(21))
"""


@needs_numba
def test_a_damaged_cache_heals(tmp_path):
    (tmp_path / "small.py").write_text("def doubled(x: int) -> int:\n    return 2 * x\n")
    cache = {"NUMBA_CACHE_DIR": tmp_path / "cache", "PYTHONPATH": tmp_path}
    damage = """
from pathlib import Path
import os
for pattern in ("*.nbi", "*.nbc"):
    (file,) = Path(os.environ["NUMBA_CACHE_DIR"]).rglob(pattern)
    file.write_bytes(file.read_bytes()[:40])
    for _ in range(2):
        print(jit._callable(small.doubled, cache=True)(21))
"""
    lines = script(ONE_TWIN + damage, **cache).splitlines()
    said = ["damaged" if "is damaged" in line else line for line in lines]
    assert said == ["42", *["damaged", "42", "42"] * 2]

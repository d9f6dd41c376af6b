import inspect
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import rankstats
from tests.patterns import blood_cells

ROOT = Path(__file__).parents[1]
SOURCE = Path(rankstats.__file__).parent
LAW_METHODS = [
    name for name in dir(rankstats.bagai(5)) if callable(getattr(rankstats.bagai(5), name))
]
LAW_METHODS = [name for name in LAW_METHODS if not name.startswith("_") and name != "dist"]


def test_only_the_listed_names_are_public():
    assert sorted(name for name in vars(rankstats) if not name.startswith("_")) == sorted(
        rankstats.__all__
    )


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.rst").read_text()
    lists = reference.partition(".. currentmodule::")[2]
    assert sorted(re.findall(r"^   (\w+)$", lists, re.MULTILINE)) == sorted(rankstats.__all__)


def test_every_test_and_law_has_a_full_docstring():
    public = [getattr(rankstats, name) for name in rankstats.__all__]
    tests = [
        f for f in public if inspect.isfunction(f) and "midp" in inspect.signature(f).parameters
    ]
    laws = [each for each in public if hasattr(each, "cumulant")]
    assert (len(tests), len(laws)) == (18, 12)
    for each in tests + laws:
        headings = re.findall(r"^(.+)\n---", inspect.getdoc(each), re.MULTILINE)
        assert headings[-4:] == ["See Also", "Notes", "References", "Examples"], each
    for test in tests:
        assert "null hypothesis" in test.__doc__
        section = test.__doc__.partition("Parameters")[2].partition("Returns")[0]
        assert set(inspect.signature(test).parameters) <= set(re.findall(r"\w+", section))
    for dist in (rankstats.bagai, rankstats.bagai(5)):
        assert "method : str or method object" in dist.cdf.__doc__


def test_help_opens_with_a_short_signature():
    frozen = rankstats.bagai(5)
    members = [getattr(each, name) for each in (rankstats.bagai, frozen) for name in LAW_METHODS]
    public = [getattr(rankstats, name) for name in rankstats.__all__]
    for each in [*members, *filter(inspect.isfunction, public)]:
        assert len(str(inspect.signature(each))) < 750, each


@pytest.mark.parametrize(
    "dist", [rankstats.bagai, rankstats.bagai(5), rankstats.LinearRank([1, 2], 1)], ids=repr
)
def test_every_method_of_a_distribution_has_our_own_docstring(dist):
    for name in LAW_METHODS:
        assert getattr(dist, name).__doc__, name
        assert getattr(dist, name).__module__.startswith("rankstats"), name


def test_every_test_names_the_fields_of_its_result():
    for name in rankstats.__all__:
        if "midp" in ((text := getattr(rankstats, name).__doc__) or ""):
            returns = text.partition("Returns")[2].partition("See Also")[0]
            assert all(f"`{field}`" in returns for field in rankstats.RankTestResult._extras), name


def test_scipys_private_names_stay_in_one_file():
    private = re.compile(r"(from|import) scipy[\w.]*\._|\._(parse_args|uncensored|right)\b")
    assert [p.name for p in SOURCE.rglob("*.py") if private.search(p.read_text())] == [
        "scipy_private.py"
    ]


def test_nothing_optional_is_imported():
    optional = {"pandas", "polars", "matplotlib", "tqdm", "dask", "mpmath", "anndata", "scanpy"}
    code = (
        f"import sys, rankstats; rankstats.wilcoxon([1, 2]); print({optional} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    "call",
    [
        lambda: rankstats.wilcoxon([0.0, 0.1], [1 / 3, 0.3]),
        lambda: rankstats.wilcoxon([5e-324, 1e-310, -0.3]).confidence_interval(0.5),
        lambda: rankstats.wilcoxon([5e-324, 1e-310, -0.3]).estimate,
        lambda: rankstats.bagai_test(np.arange(2000), np.ones(2000)),
        lambda: rankstats.mannwhitneyu(np.arange(2000) // 3, np.arange(2000) + 600),
        lambda: rankstats.ansari(np.arange(-900, 900), np.arange(-2000, 2000, 2) ** 3),
        lambda: rankstats.mood([5e-324, 1, 2], [3, 4], digits=3),
        lambda: rankstats.linear_rank_test([1e-310, 3e-310], [0, 7e-310], "identity"),
        lambda: rankstats.wilcoxon_u.cdf(10, 3000, 3000),
        lambda: rankstats.signed_rank.ppf(1e-300, 2000),
        lambda: rankstats.signed_rank.entropy(1100),
        lambda: rankstats.signed_rank.expect(np.sqrt, (1100,)),
        lambda: rankstats.bagai.rvs(3000, size=3, random_state=1),
        lambda: rankstats.LinearRank([1e-310, 3e-310, 0], 2).support(),
        lambda: rankstats.critical_values(rankstats.bagai(3000), 1e-300),
        lambda: rankstats.compare(rankstats.bagai(3000), -1e7, "normal").exact,
        lambda: rankstats.GaussianPolynomialMethod().fit(rankstats.bagai(8)).pdf(1e4),
    ],
)
def test_a_callers_float_error_settings_change_nothing(call):
    expected = call()
    with np.errstate(all="raise"), special.errstate(all="raise"):
        np.testing.assert_array_equal(call(), expected)
        assert set(np.geterr().values()) == {"raise"}


def test_the_readmes_table(examples):
    data, cell_type, genes = blood_cells()
    gene, killer = (
        data.toarray()[:, genes == "CD160"].ravel().astype(float),
        cell_type == "CD56+ NK",
    )
    for x, y in [
        (examples["ozone"]["x"], examples["ozone"]["y"]),
        (np.arange(10) < 2, np.arange(500) < 5),
        (gene[killer], gene[~killer]),
    ]:
        exact, normal = rankstats.mannwhitneyu(x, y).pvalue, stats.mannwhitneyu(x, y).pvalue
        assert f"| {exact:.1e} | {normal:.1e} |" in (ROOT / "README.md").read_text()


def test_no_two_classes_share_a_name():
    root = Path(rankstats.__file__).parent
    texts = (path.read_text("utf8") for path in root.rglob("*.py"))
    names = Counter(name for text in texts for name in re.findall(r"^class _?(\w+)", text, re.M))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []

import re
import subprocess
import sys
from pathlib import Path

import rankstats

ROOT = Path(__file__).parents[1]
SOURCE = Path(rankstats.__file__).parent
LAYERS = ["_laws", "_samples", "_methods", "_distributions", "_hypothesis"]


def test_only_the_listed_names_are_public():
    assert sorted(name for name in vars(rankstats) if not name.startswith("_")) == sorted(
        rankstats.__all__
    )


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in rankstats.__all__ if f"`{name}" not in reference] == []


def test_imports_flow_one_way():
    for index, layer in enumerate(LAYERS):
        text = "".join(path.read_text() for path in (SOURCE / layer).rglob("*.py"))
        assert not set(re.findall(r"from \.+(_\w+)\.", text)) & set(LAYERS[index + 1 :]), layer


def test_scipys_private_names_stay_in_one_file():
    private = re.compile(r"(from|import) scipy[\w.]*\._|\._parse_args")
    assert [p.name for p in SOURCE.rglob("*.py") if private.search(p.read_text())] == [
        "scipy_private.py"
    ]


def test_nothing_optional_is_imported():
    optional = {"pandas", "polars", "matplotlib", "tqdm", "dask", "mpmath"}
    code = (
        f"import sys, rankstats; rankstats.wilcoxon([1, 2]); print({optional} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

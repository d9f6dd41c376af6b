"""The derivations, the code and these tests use the same numbers."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
NUMBERS = [
    int(n)
    for n in re.findall(r"^### D(\d+)\. ", (ROOT / "docs/derivations.md").read_text("utf8"), re.M)
]


def found(pattern, folder):
    texts = (path.read_text("utf8") for path in (ROOT / folder).rglob("*.py"))
    return {int(number) for text in texts for number in re.findall(pattern, text)}


def test_the_derivations_are_numbered_in_order():
    assert NUMBERS
    assert list(range(1, len(NUMBERS) + 1)) == NUMBERS


def test_the_code_cites_every_derivation_and_no_other():
    assert found(r"\bD(\d+)\b", "rankstats") == set(NUMBERS)


def test_every_derivation_has_a_test():
    assert found(r"def test_d(\d+)_", "tests/bounds") == set(NUMBERS)

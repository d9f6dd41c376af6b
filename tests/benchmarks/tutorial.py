"""The tutorial's picture: python -m tests.benchmarks.tutorial docs/ozone.png"""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

from rankstats import mannwhitneyu


def main(picture):
    ozone = json.loads((Path(__file__).parents[1] / "data" / "examples.json").read_text())["ozone"]
    figure = Figure(figsize=(7, 4), layout="constrained")
    may, august = sorted([ozone["x"], ozone["y"]], key=sum)
    mannwhitneyu(august, may).plot(figure.subplots())
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Compares forecasts from a calibration's own runs with those of `kalinv predict`.

    cargo build --release
    python3 tests/benchmarks/forecasts.py FOLDER

FOLDER is that of posteriors.py. The last quarter of the data is left out, and forecast.
Needs a C compiler. Prints a Markdown table.
"""

import argparse
import json
import math
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from orchestration import ROOT, table
from posteriors import Table, chosen_problems, kalinv, prepare, problems_parser

METHODS = ["uki", "exki", "etki"]


def withhold(values: list[float]) -> str:
    """The argument that leaves out the last quarter of the data."""
    kept = values[: -math.ceil(len(values) / 4)]
    listed = [*map(repr, kept), *["nan"] * (len(values) - len(kept))]
    return f"--set=observations.y0.values=[{','.join(listed)}]"


def is_right(forecast: Table, value: int, sampled: Table) -> bool:
    """Whether the median and the ends of the interval are within a fifth of its width."""
    ends = sampled["quantiles"]
    width = ends["0.975"][value] - ends["0.025"][value]
    own = forecast["quantiles"]
    return all(
        own[end][value] is not None and abs(own[end][value] - ends[end][value]) <= width / 5
        for end in ends
    )


def score(arguments: argparse.Namespace, problem: Table, method: str) -> Counter[str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        prepare(problem, False, folder)
        settings = [f"--set=method.name={method}", withhold(problem["y"])]
        result = kalinv(arguments, folder, "run", "study.toml", *settings)
        command = [str(Path(arguments.kalinv).resolve()), "predict", "study.run", "--json"]
        command += [f"--samples={arguments.samples}", "--jobs=1"]
        printed = subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout
    sampled, counts = json.loads(printed)["predictions"], Counter[str]()
    for name, forecast in result["predictions"].items():
        doubted = {value for values in forecast.get("doubts", {}).values() for value in values}
        for value in range(len(forecast["indices"])):
            verdict = "Right" if is_right(forecast, value, sampled[name]) else "Wrong"
            counts[verdict + (", doubted" if value in doubted else "")] += 1
    return counts


def main() -> None:
    parser = problems_parser(__doc__)
    parser.add_argument("--kalinv", default=str(ROOT / "target/release/kalinv"))
    parser.add_argument("--samples", type=int, default=1000)
    arguments = parser.parse_args()
    verdicts, rows = ["Right", "Right, doubted", "Wrong, doubted", "Wrong"], []
    for name, problem in chosen_problems(arguments).items():
        for method in METHODS:
            counts = score(arguments, problem, method)
            rows.append([name, method, *(str(counts[own]) for own in verdicts)])
    table("Problem", ["Method", *verdicts], rows)


if __name__ == "__main__":
    main()

"""Compares kalinv's default, the published iteration and SciPy on NIST's regression problems.

    cargo build --release
    python3 tests/benchmarks/nist.py FOLDER

FOLDER holds .dat files of NIST's Statistical Reference Datasets for nonlinear regression; those
that nist_model.py has a formula for are used. Needs NumPy and SciPy. Prints a Markdown table.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nist_model import FORMULAS, Dataset
from scipy.optimize import least_squares

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
MAX_ITERATIONS = 300
DEFAULT_MAX_ITERATIONS = 30
# What SciPy is told where the formula has no value: it has no notion of a failed run.
FAILED_RESIDUAL = 1e100


@dataclass(frozen=True)
class Answer:
    mean: Sequence[float]
    sd: Sequence[float]
    runs: int
    iterations: int | None = None

    def is_right(self, dataset: Dataset) -> bool:
        """Every mean is within 0.1 certified sd, and every sd within 10%."""
        sd = np.array(dataset.certified_sd)
        errors = [np.subtract(self.mean, dataset.certified) / sd, np.divide(self.sd, sd) - 1]
        return bool(np.all(np.abs(errors) <= 0.1))


def problem_tables(dataset: Dataset, start: Sequence[float]) -> str:
    parameters = "".join(
        f'[parameters.b{number}]\nprior = "flat"\nstart = {value}\nstart_sd = {abs(value) / 10}\n'
        for number, value in enumerate(start, 1)
    )
    return f"{parameters}[observations.y]\nvalues = {dataset.y}\nsd = {dataset.noise_sd}\n"


def config(dataset: Dataset, start: Sequence[float], safeguard: bool) -> str:
    command = [sys.executable, str(HERE / "nist_model.py"), str(dataset.path)]
    return f"""keep = "last"
[model]
command = {json.dumps(command)}
env = {{ PYTHONPATH = {json.dumps(str(ROOT / "adapters" / "python"))} }}
persistent = true
retries = 0
{problem_tables(dataset, start)}
[method]
safeguard = {json.dumps(safeguard)}
[stop]
max_iterations = {MAX_ITERATIONS}
"""


def with_kalinv(binary: Path, safeguard: bool, dataset: Dataset, start: Sequence[float]) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "nist.toml").write_text(config(dataset, start, safeguard))
        command = [str(binary), "run", "nist.toml", "--jobs", "1"]
        ended = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        # Status 1 is a calibration that failed, which is a result here.
        if ended.returncode not in (0, 1):
            sys.exit(ended.stderr)
        result = json.loads(Path(folder, "nist.run", "result.json").read_text())
    covariance = np.array(result["latent"]["covariance"], dtype=float)
    sd = np.sqrt(np.diag(covariance)).tolist()
    return Answer(result["latent"]["mean"], sd, result["model_runs"]["high"], result["iterations"])


def with_scipy(dataset: Dataset, start: Sequence[float]) -> Answer:
    """MINPACK's Levenberg-Marquardt with SciPy's tolerances, counting finite-difference runs."""
    runs = 0

    def residual(parameters: Any) -> Any:
        nonlocal runs
        runs += 1
        try:
            return np.subtract(dataset.outputs(parameters.tolist()), dataset.y) / dataset.noise_sd
        except (ArithmeticError, ValueError):
            return np.full(len(dataset.y), FAILED_RESIDUAL)

    # Its finite differences suit parameters near 1, so it gets them in units of their start.
    units = np.abs(start)
    with np.errstate(all="ignore"):
        fit = least_squares(lambda u: residual(u * units), np.sign(start), method="lm")
        _, values, vectors = np.linalg.svd(fit.jac, full_matrices=False)
        sd = np.linalg.norm(vectors.T / values, axis=1)
    return Answer((fit.x * units).tolist(), (sd * units).tolist(), runs)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def describe(answer: Answer, dataset: Dataset) -> str:
    cost = f"{answer.runs}" + (f" ({answer.iterations})" if answer.iterations else "")
    return cost if answer.is_right(dataset) else f"wrong, {cost}"


def print_totals(columns: Sequence[Sequence[tuple[bool, Answer]]]) -> None:
    """A column has a method's answers, each with whether it is right. The default's is first."""

    def is_in_time(answer: Answer) -> bool:
        return (answer.iterations or 0) <= DEFAULT_MAX_ITERATIONS

    print_row(
        f"**Right, of {len(columns[0])}**", "", *(sum(ok for ok, _ in one) for one in columns)
    )
    in_time = (sum(ok and is_in_time(answer) for ok, answer in one) for one in columns[:2])
    print_row(f"**Right within {DEFAULT_MAX_ITERATIONS} iterations**", "", *in_time, "")
    medians = (statistics.median(answer.runs for _, answer in one) for one in columns)
    print_row("**Median runs**", "", *(f"{median:g}" for median in medians))
    fewer = (
        sum(theirs.runs < ours.runs for (_, theirs), (_, ours) in zip(one, columns[0]))
        for one in columns[1:]
    )
    print_row("**Fewer runs than the default**", "", "", *fewer)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--kalinv", type=Path, default=ROOT / "target" / "release" / "kalinv")
    arguments = parser.parse_args()
    paths = [path for path in sorted(arguments.folder.glob("*.dat")) if path.stem in FORMULAS]
    if not paths:
        parser.error(f"{arguments.folder} has none of {', '.join(FORMULAS)} as a .dat file")
    if not arguments.kalinv.is_file():
        parser.error(f"there is no {arguments.kalinv}; build it, or name it with --kalinv")

    kalinv = partial(with_kalinv, arguments.kalinv.resolve())
    methods: dict[str, Callable[[Dataset, Sequence[float]], Answer]] = {
        "Default": partial(kalinv, True),
        "`safeguard = false`": partial(kalinv, False),
        "SciPy": with_scipy,
    }
    print_row("Problem", "Start", *methods)
    print_row(*["---"] * (2 + len(methods)))
    cases = []
    for dataset in (Dataset.read(path.resolve()) for path in paths):
        for number, start in enumerate(dataset.starts, 1):
            answers = [method(dataset, start) for method in methods.values()]
            print_row(dataset.path.stem, number, *(describe(one, dataset) for one in answers))
            cases.append([(one.is_right(dataset), one) for one in answers])
    print_totals(list(zip(*cases)))


if __name__ == "__main__":
    main()

"""Scores the default's warnings and `kalinv verify` on published problems, over several seeds.

    cargo build --release
    python3 tests/benchmarks/verification.py FOLDER

FOLDER is as for posteriors.py. The problems are run with their noise fixed, unless --published.
Needs a C compiler. Prints Markdown tables. verification_peer.py runs PyVBMC on the same problems.
"""

import argparse
import collections
import json
import math
import random
import resource
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from orchestration import ROOT, table
from posteriors import Score, Table, chosen_problems, kalinv, prepare, problems_parser

# These take more runs than verify allows itself.
HARD = {"soil_carbon", "boehm"}
# In the model's units, their sds are set by tails that the reference has not sampled.
IN_LATENT_SPACE = {"boehm"}


@dataclass(frozen=True)
class Trial:
    """One calibration and its verification."""

    result: Table
    reference: Table
    in_latent_space: bool

    @property
    def found(self) -> Table:
        verification: Table = self.result["verification"]
        return verification

    @property
    def warnings(self) -> list[str]:
        return sorted({f"`{warning['kind']}`" for warning in self.result["warnings"]})

    def score(self, answer: Table) -> Score:
        if not self.in_latent_space:
            return Score.of(answer, self.reference)
        latent = answer["latent"]
        sds = latent.get("sd") or [math.sqrt(row[i]) for i, row in enumerate(latent["covariance"])]
        values = [{"mean": mean, "sd": sd} for mean, sd in zip(latent["mean"], sds, strict=True)]
        return Score.of({"parameters": dict(enumerate(values))}, self.reference["standard_latent"])

    def final(self) -> Score | None:
        """Of the figures that the verdict endorses."""
        verdict = self.found["verdict"]
        endorsed = self.found if verdict == "corrected" else self.result
        return None if verdict == "inconclusive" else self.score(endorsed)


def worst(scores: list[Score]) -> str:
    if not scores:
        return ""
    shift = max(score.shift for score in scores)
    ratios = min(score.narrowest for score in scores), max(score.widest for score in scores)
    return f"{shift:.2f}, {ratios[0]:.2f} to {ratios[1]:.2f}"


def span(numbers: list[int]) -> str:
    return " to ".join(str(number) for number in sorted({min(numbers), max(numbers)}))


def verdicts(trials: list[Trial]) -> list[str]:
    """The verdicts, the high-fidelity runs, and the worst error of what they endorse."""
    counts = collections.Counter(trial.found["verdict"] for trial in trials).most_common()
    return [
        ", ".join(f"{count} {verdict}" for verdict, count in counts),
        span([trial.found["runs"] for trial in trials]),
        worst([score for trial in trials if (score := trial.final())]),
    ]


def cheap_body(problem: Table, kind: str) -> str:
    """A model that responds too strongly in all outputs, or by turns to each parameter."""
    body: str = "{" + problem["c_body"] + "}"
    if kind == "outputs":
        return body + f"for (int i = 0; i < {len(problem['y'])}; i++) y[i] = 1.3 * y[i] + 0.1;"
    bends = [
        f"t[{i}] = copysign({1.01 * mean} * pow(fabs(t[{i}] / {mean}), {power}), t[{i}]);"
        for i, mean in enumerate(problem["reference"]["mean"])
        for power in [(1.4, 0.75)[i % 2]]
    ]
    return "".join(bends) + body


def trials(
    arguments: argparse.Namespace, name: str, starts: int = 1, cheap: str | None = None
) -> Iterator[Trial]:
    problem = json.loads((arguments.folder / name / "problem.json").read_text())
    reference = problem["reference_published" if arguments.published else "reference"]
    for seed in range(arguments.seeds):
        with tempfile.TemporaryDirectory() as path:
            folder = Path(path)
            prepare(problem, arguments.published, folder)
            if cheap:
                (folder / "cheap").mkdir()
                model = {**problem, "c_body": cheap_body(problem, cheap)}
                prepare(model, arguments.published, folder / "cheap")
                with (folder / "study.toml").open("a") as config:
                    config.write('[model.low_fidelity]\ncommand = ["./cheap/model"]\n')
            options = [f"--set=seed={seed}", *[f"--set=method.starts={starts}"] * (starts > 1)]
            kalinv(arguments, folder, "run", "study.toml", *options)
            runs = [f"--runs={arguments.hard_runs}"] * (name in HARD)
            result = kalinv(arguments, folder, "verify", "study.run", *runs)
        yield Trial(result, reference, name in IN_LATENT_SPACE and not arguments.published)


def single_fidelity(arguments: argparse.Namespace, names: list[str]) -> None:
    rows = []
    for name, starts in [(name, 1) for name in names] + [("lynx_hare", 8)] * ("lynx_hare" in names):
        made = list(trials(arguments, name, starts))
        scores = [trial.score(trial.result) for trial in made]
        rows.append(
            [
                name + f", `starts = {starts}`" * (starts > 1),
                str(20 * len(made[0].result["latent"]["mean"]) + 40),
                span([trial.result["model_runs"]["high"] for trial in made]),
                f"{sum(score.is_right() for score in scores)} right",
                ", ".join(sorted({kind for trial in made for kind in trial.warnings})) or "None",
                *verdicts(made),
            ]
        )
    columns = ["20 n + 40", "runs", "default", "warnings", "verdicts", "runs", "worst error"]
    table("Problem", columns, rows)


def bi_fidelity(arguments: argparse.Namespace, names: list[str]) -> None:
    rows = []
    for name in sorted(set(names) - HARD):
        for cheap in ("outputs", "parameters"):
            made = list(trials(arguments, name, 8 if name == "lynx_hare" else 1, cheap))
            warned = sum("`low_fidelity`" in trial.warnings for trial in made)
            rows.append(
                [
                    f"{name}, {cheap}",
                    str(4 * len(made[0].result["latent"]["mean"]) + 10),
                    worst([trial.score(trial.result) for trial in made]),
                    f"{warned} of {len(made)}",
                    *verdicts(made),
                    span([trial.found["low_fidelity_runs"] for trial in made]),
                ]
            )
    columns = ["4 n + 10", "default", "warned", "verdicts", "runs", "worst error", "cheap runs"]
    table("Problem, and what the cheap model has wrong", columns, rows)


def synthetic(body: str, priors: list[Table], data: list[float], sd: float) -> Table:
    parameters = [{"prior_given": prior, "prior_exact": True} for prior in priors]
    noise = {"sd": sd, "published_parameters": []}
    return {"parameters": parameters, "c_body": body, "y": data, "noise": noise}


def two_modes(arguments: argparse.Namespace) -> None:
    """theta^2 = 4 ± 0.1 under the prior 1 ± 2, whose densities at 2 and -2 are as e to 1."""
    rows = []
    for starts in (1, 8):
        weights, runs = [], []
        for seed in range(arguments.seeds):
            with tempfile.TemporaryDirectory() as path:
                problem = synthetic("y[0] = t[0] * t[0];", [{"mean": 1, "sd": 2}], [4], 0.1)
                prepare(problem, False, Path(path))
                options = [f"--set=seed={seed}", f"--set=method.starts={starts}"]
                kalinv(arguments, Path(path), "run", "study.toml", *options)
                found = kalinv(arguments, Path(path), "verify", "study.run")["verification"]
            weights.append(found["modes"][0]["weight"] if "modes" in found else 1.0)
            runs.append(found["runs"])
        found_weights = f"{min(weights):.3f} to {max(weights):.3f}"
        rows.append([str(starts), span(runs), found_weights, f"{1 / (1 + math.exp(-1)):.3f}"])
    table("Starts", ["runs of `verify`", "weight of θ = 2", "exact"], rows)


def own_time(arguments: argparse.Namespace) -> None:
    """20 unknowns and 100 outputs. The model takes microseconds, so the time is kalinv's own."""
    rng = random.Random(0)
    rows = [[rng.gauss(0, 0.22) for _ in range(20)] for _ in range(100)]
    sums = [" + ".join(f"{weight} * t[{j}]" for j, weight in enumerate(row)) for row in rows]
    body = "".join(f"y[{i}] = tanh({inner});" for i, inner in enumerate(sums))
    data = [math.tanh(sum(row) * 0.5) + rng.gauss(0, 0.2) for row in rows]
    with tempfile.TemporaryDirectory() as path:
        prepare(synthetic(body, [{"mean": 0, "sd": 1}] * 20, data, 0.2), False, Path(path))
        kalinv(arguments, Path(path), "run", "study.toml")
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        result = kalinv(arguments, Path(path), "verify", "study.run", "--runs=1000")
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
    cells = [result["verification"]["verdict"], f"{seconds:.0f}"]
    table("Unknowns, runs", ["verdict", "CPU seconds for all batches"], [["20, 1,000", *cells]])


def main() -> None:
    parser = problems_parser(__doc__)
    parts = ["problems", "cheap", "modes", "time"]
    parser.add_argument("--kalinv", default=str(ROOT / "target/release/kalinv"))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--published", action="store_true", help="with the published noise")
    parser.add_argument("--hard-runs", type=int, default=3000, help=f"for {sorted(HARD)}")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    names = list(chosen_problems(arguments))
    if "problems" in arguments.parts:
        single_fidelity(arguments, names)
    if "cheap" in arguments.parts:
        bi_fidelity(arguments, names)
    if "modes" in arguments.parts:
        two_modes(arguments)
    if "time" in arguments.parts:
        own_time(arguments)


if __name__ == "__main__":
    main()

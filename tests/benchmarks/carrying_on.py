"""Changes each of the published problems, and compares `--from` with a cold start.

    cargo build --release
    python3 tests/benchmarks/carrying_on.py FOLDER

FOLDER is that of posteriors.py. Needs Python 3.11 and a C compiler. Prints Markdown tables.
"""

import copy
import json
import math
import random
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import tomllib
from orchestration import ROOT, table
from posteriors import Table, chosen_problems, prepare, problems_parser, toml

# Each takes the config twice, with its calibration's result, and makes them the old and the new.
Change = Callable[[Table, Table, Table], None]


def scale_noise(factor: float) -> Change:
    def change(_old: Table, new: Table, _result: Table) -> None:
        for keys in new["observations"].values():
            sd = keys["sd"]
            keys["sd"] = [factor * own for own in sd] if isinstance(sd, list) else factor * sd

    return change


def estimate_noise(_old: Table, new: Table, _result: Table) -> None:
    for keys in new["observations"].values():
        keys["noise_scale"] = "estimate"


def change_priors(shift: float, width: float) -> Change:
    """Moves each prior by `shift` of its sds, up and down in turn, and scales its width."""

    def change(_old: Table, new: Table, result: Table) -> None:
        for number, (name, keys) in enumerate(new["parameters"].items()):
            step = shift * (-1) ** number
            mean, sd = ("latent_mean", "latent_sd") if "latent_sd" in keys else ("mean", "sd")
            if sd in keys:
                is_positive = sd == "sd" and "lower" in keys
                scaled = keys[mean] * (1 + keys[sd] / keys[mean]) ** step if is_positive else None
                keys[mean] = scaled or keys[mean] + step * keys[sd]
                keys[sd] *= width
            else:
                # A prior of bounds alone is cut on the side away from the answer.
                estimate, ends = result["parameters"][name]["estimate"], ("lower", "upper")
                scale = math.log if keys["prior"] == "loguniform" else float
                end = max(ends, key=lambda end: abs(scale(keys[end]) - scale(estimate)))
                cut = (2 * scale(keys[end]) + scale(estimate)) / 3
                keys[end] = math.exp(cut) if scale is math.log else cut

    return change


def redraw_data(_old: Table, new: Table, _result: Table) -> None:
    """Adds the noise once more, so the answer moves by about one sd along each axis."""
    generator = random.Random(0)
    for keys in new["observations"].values():
        sds = keys["sd"] if isinstance(keys["sd"], list) else [keys["sd"]] * len(keys["values"])
        keys["values"] = [generator.gauss(*pair) for pair in zip(keys["values"], sds, strict=True)]


def more_data(old: Table, _new: Table, _result: Table) -> None:
    """The old calibration lacked every third value."""
    for keys in old["observations"].values():
        keys["values"][2::3] = [math.nan] * len(keys["values"][2::3])


def new_parameter(old: Table, _new: Table, result: Table) -> None:
    """The old calibration held the last parameter one sd from its estimate."""
    name, found = list(result["parameters"].items())[-1]
    low, high = found["quantiles"]["0.025"], found["quantiles"]["0.975"]
    nearer = min(low, high, key=lambda end: abs(end - found["estimate"]))
    old["parameters"][name] = {"value": (found["estimate"] + nearer) / 2}


def new_experiment(old: Table, new: Table, _result: Table) -> None:
    """Two experiments share out the values in turn, and the old calibration had the first."""
    experiments = {name: {"observations": copy.deepcopy(new["observations"])} for name in "ab"}
    for turn, experiment in enumerate(experiments.values()):
        for keys in experiment["observations"].values():
            keys["values"][turn::2] = [math.nan] * len(keys["values"][turn::2])
    del old["observations"], new["observations"]
    old["experiments"], new["experiments"] = {"a": experiments["a"]}, experiments


CHANGES: dict[str, Change] = {
    "Noise doubled": scale_noise(2),
    "Noise halved": scale_noise(0.5),
    "Noise estimated": estimate_noise,
    "Priors narrower": change_priors(0, 0.7),
    "Priors moved": change_priors(0.5, 1),
    "Other data": redraw_data,
    "More data": more_data,
    "A new parameter": new_parameter,
    "A new experiment": new_experiment,
}


@dataclass(frozen=True)
class Comparison:
    warm: Table
    cold: Table

    def runs(self) -> tuple[int, int]:
        return self.warm["model_runs"]["high"], self.cold["model_runs"]["high"]

    def gap(self) -> float:
        """The largest difference of a latent mean or sd, in the cold start's sds."""
        warm, cold = self.warm["latent"], self.cold["latent"]
        gaps: list[float] = []
        for axis, mean in enumerate(cold["mean"]):
            sd, own_sd = (math.sqrt(own["covariance"][axis][axis]) for own in (cold, warm))
            gaps += [abs(warm["mean"][axis] - mean) / sd, abs(own_sd - sd) / sd]
        return max(gaps)

    def has_converged(self) -> bool:
        return all(own["status"] == "converged" for own in (self.warm, self.cold))

    def __str__(self) -> str:
        warm, cold = (
            f"{own['model_runs']['high']}{'' if own['status'] == 'converged' else '*'}"
            for own in (self.warm, self.cold)
        )
        is_doubted = any(own["kind"] == "inherited_start" for own in self.warm["warnings"])
        marks = ("" if self.warm["from"]["answer"] else ", cold") + (", warned" * is_doubted)
        return f"{warm}/{cold}, {self.gap():.2f}{marks}"


def calibrate(kalinv: Path, folder: Path, name: str, config: Table, *words: str) -> Table:
    lines = (f"{key} = {toml(value)}\n".replace("NaN", "nan") for key, value in config.items())
    (folder / f"{name}.toml").write_text("".join(lines))
    command = [str(kalinv.resolve()), "run", f"{name}.toml", "--jobs=1", *words]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    result: Table = json.loads((folder / f"{name}.run/result.json").read_text())
    return result


def compare(kalinv: Path, problem: Table, changes: list[str]) -> list[Comparison]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        prepare(problem, False, folder)
        config = tomllib.loads((folder / "study.toml").read_text())
        result, comparisons = calibrate(kalinv, folder, "study", config), []
        for number, change in enumerate(changes):
            old, new = copy.deepcopy(config), copy.deepcopy(config)
            CHANGES[change](old, new, result)
            earlier = "study" if old == config else f"old{number}"
            calibrate(kalinv, folder, earlier, old)
            cold = result if new == config else calibrate(kalinv, folder, f"cold{number}", new)
            warm = calibrate(kalinv, folder, f"warm{number}", new, f"--from={earlier}.run")
            comparisons.append(Comparison(warm, cold))
        return comparisons


def summarize(comparisons: tuple[Comparison, ...]) -> list[str]:
    shares = [warm / cold for warm, cold in map(Comparison.runs, comparisons)]
    gaps = [own.gap() for own in comparisons if own.has_converged()]
    return [
        f"{statistics.median(shares):.2f}",
        f"{max(shares):.2f}",
        f"{sum(gap <= 0.1 for gap in gaps)} of {len(gaps)}",
        f"{max(gaps, default=math.nan):.2f}",
    ]


def main() -> None:
    parser = problems_parser(__doc__)
    parser.add_argument("--kalinv", type=Path, default=ROOT / "target/release/kalinv")
    parser.add_argument("--changes", nargs="+", choices=CHANGES, default=list(CHANGES))
    arguments = parser.parse_args()
    found = {
        name: compare(arguments.kalinv, problem, arguments.changes)
        for name, problem in chosen_problems(arguments).items()
    }
    print("Runs with --from and from cold (* if not converged), and the gap in sds:\n")
    table("Problem", arguments.changes, [[name, *map(str, own)] for name, own in found.items()])
    by_change = zip(arguments.changes, zip(*found.values(), strict=True), strict=True)
    columns = ["share of runs, median", "worst", "within 0.1 sd, if both converged", "worst gap"]
    table("Change", columns, [[change, *summarize(own)] for change, own in by_change])


if __name__ == "__main__":
    main()

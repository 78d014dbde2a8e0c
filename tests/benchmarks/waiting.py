"""Times both values of `prefer`, and Dakota's least squares, on a sleeping model with 64 slots.

    cargo build --release
    python3 tests/benchmarks/waiting.py FOLDER --dakota PROGRAM

FOLDER is as for nist.py. The cases are the first starts that the default solves within its 30
iterations. They run side by side, since they only sleep. Needs a C compiler, NumPy and SciPy.
"""

import argparse
import json
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from nist import HERE, ROOT, problem_tables
from nist_model import Dataset
from orchestration import table

SLOTS = 64
FORMULAS = {
    "Bennett5": "b[0] * pow(b[1] + x, -1 / b[2])",
    "Chwirut1": "exp(-b[0] * x) / (b[1] + b[2] * x)",
    "DanWood": "b[0] * pow(x, b[1])",
    "Gauss2": "b[0] * exp(-b[1] * x) + b[2] * exp(-pow((x - b[3]) / b[4], 2))"
    " + b[5] * exp(-pow((x - b[6]) / b[7], 2))",
    "Hahn1": "(b[0] + x * (b[1] + x * (b[2] + x * b[3])))"
    " / (1 + x * (b[4] + x * (b[5] + x * b[6])))",
    "Lanczos2": "b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x)",
    "Misra1b": "b[0] * (1 - pow(1 + b[1] * x / 2, -2))",
    "Misra1d": "b[0] * b[1] * x / (1 + b[1] * x)",
    "Rat42": "b[0] / (1 + exp(b[1] - b[2] * x))",
    "Roszman1": "b[0] - b[1] * x - atan(b[2] / (x - b[3])) / M_PI",
}

# Calibrates with the model in a folder, and gives the means.
Tool = Callable[[Dataset, Path], list[float]]


def with_kalinv(program: Path, prefer: str, dataset: Dataset, folder: Path) -> list[float]:
    model = '[model]\ncommand = ["./curve"]\nretries = 0\n'
    tables = problem_tables(dataset, dataset.starts[0])
    (folder / "study.toml").write_text(f'{model}{tables}[method]\nprefer = "{prefer}"\n')
    command = [str(program), "run", "study.toml", f"--jobs={SLOTS}"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    means: list[float] = json.loads((folder / "study.run/result.json").read_text())["latent"][
        "mean"
    ]
    return means


def with_dakota(program: Path, options: str, dataset: Dataset, folder: Path) -> list[float]:
    """NL2SOL with forward differences, on parameters scaled by their start."""
    start = dataset.starts[0]
    (folder / "data.txt").write_text(" ".join(map(str, dataset.y)) + "\n")
    (folder / "study.in").write_text(f"""
environment output_precision = 16
method nl2sol scaling {options}
variables continuous_design = {len(start)} initial_point = {" ".join(map(str, start))}
  scale_types = 'value' scales = {" ".join(str(abs(value)) for value in start)}
interface analysis_drivers = './curve' fork asynchronous evaluation_concurrency = {SLOTS}
responses calibration_terms = {len(dataset.y)} calibration_data_file = 'data.txt' freeform
  numerical_gradients fd_step_size = 1e-7 no_hessians
""")
    command = [str(program), "-i", "study.in"]
    ended = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
    best = ended.stdout.split("Best parameters")[1]
    return [float(value) for value in re.findall(r"(\S+) cdv_\d+", best)[: len(start)]]


@dataclass(frozen=True)
class Timing:
    seconds: float
    is_right: bool

    def __str__(self) -> str:
        return f"{self.seconds:.0f}" if self.is_right else f"wrong, {self.seconds:.0f}"


def measure(tool: Tool, sleep: float, dataset: Dataset) -> Timing:
    macros = {
        "UNKNOWNS": len(dataset.certified),
        "PLACES": ",".join(map(str, dataset.x)),
        "FORMULA": FORMULAS[dataset.path.stem],
        "MICROSECONDS": round(sleep * 1e6),
    }
    with tempfile.TemporaryDirectory() as folder:
        compiler = ["cc", *(f"-D{name}={value}" for name, value in macros.items())]
        source = str(HERE / "sleeping_model.c")
        subprocess.run([*compiler, source, "-o", "curve", "-lm"], cwd=folder, check=True)
        began = time.monotonic()
        means = tool(dataset, Path(folder))
        seconds = time.monotonic() - began
    known = zip(means, dataset.certified, dataset.certified_sd, strict=True)
    return Timing(seconds, all(abs(mean - exact) <= 0.1 * sd for mean, exact, sd in known))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--kalinv", type=Path, default=ROOT / "target/release/kalinv")
    parser.add_argument("--dakota", type=Path)
    parser.add_argument("--sleep", type=float, default=1.0, help="seconds a run")
    arguments = parser.parse_args()
    tools: dict[str, Tool] = {
        f"`{prefer}`": partial(with_kalinv, arguments.kalinv.resolve(), prefer)
        for prefer in ("fewer_runs", "fewer_rounds")
    }
    if arguments.dakota:
        dakota = partial(with_dakota, arguments.dakota.absolute())
        tools["Dakota"] = partial(dakota, "")
        tools["Dakota, `speculative`"] = partial(dakota, "speculative")
    datasets = [Dataset.read(arguments.folder / f"{name}.dat") for name in FORMULAS]
    with ThreadPoolExecutor(len(datasets)) as pool:
        columns = [
            list(pool.map(partial(measure, tool, arguments.sleep), datasets))
            for tool in tools.values()
        ]
    rows = [[name, *map(str, timings)] for name, timings in zip(FORMULAS, zip(*columns))]
    rows.append(["**Total**", *(f"{sum(one.seconds for one in own):.0f}" for own in columns)])
    table("Seconds", list(tools), rows)


if __name__ == "__main__":
    main()

"""Measures how kalinv's memory and time grow with the outputs, tables, runs and iterations.

tests/benchmarks/run builds kalinv and calls this script.
Needs Linux, a C compiler, 8 GB of disk and an idle machine. Prints Markdown tables.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import orchestration_peers as peers
from orchestration import HERE, ROOT, table
from orchestration_peers import Work

MEBIBYTE = 2**20
# The second iteration starts from a checkpointed state, and adds the safeguard's extra runs.
WIDE_ITERATIONS = 2
GROWTH_COLUMNS = ["wall s", "at ten times the size", "ratio", "ratio of CPU time"]


@dataclass(frozen=True)
class Usage:
    """CPU time includes the model's. The memory is the peak of the largest process."""

    wall: float
    cpu: float
    mebibytes: float


@dataclass(frozen=True)
class Wide:
    """A calibration with many outputs."""

    outputs: int
    #: Runs in a batch: the 2n + 1 sigma points of n parameters, or as many members.
    batch: int
    method: str = "uki"
    answer: str = "npy"
    jobs: int = 2


def measure(command: list[str], folder: Path) -> Usage:
    os.sync()
    began = time.perf_counter()
    with (
        open(folder / "log.txt", "w") as log,
        subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=log) as process,
    ):
        _, status, usage = os.wait4(process.pid, 0)
    wall = time.perf_counter() - began
    if status != 0:
        sys.exit(f"{' '.join(command)} failed:\n{(folder / 'log.txt').read_text()[-2000:]}")
    return Usage(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / MEBIBYTE)


def calibrate(command: list[str], folder: Path, iterations: int) -> Usage:
    usage = measure(command, folder)
    result = json.loads((folder / "study.run/result.json").read_text())
    if (result["iterations"], result["model_runs"]["failed"]) != (iterations, 0):
        sys.exit(f"expected {iterations} iterations and no failure: {result['model_runs']}")
    return usage


@dataclass(frozen=True)
class Bench:
    kalinv: str
    scratch: Path
    #: What every size is divided by.
    shrink: int

    def wide(self, case: Wide) -> Usage:
        model = [str(self.scratch / "wide_model"), str(case.outputs), case.answer]
        # Each of these folders holds gigabytes, so it goes at once.
        with tempfile.TemporaryDirectory(dir=self.scratch) as name:
            folder = Path(name)
            (folder / "y.txt").write_text("0.5\n" * case.outputs)
            # The noise grows with the outputs, so that every size has the same posterior.
            (folder / "study.toml").write_text(f"""
keep = "failed"
[model]
command = {json.dumps(model)}
retries = 0
[parameters.x]
size = {case.batch // 2}
mean = 0
sd = 1
[observations.y]
values = {{ file = "y.txt" }}
sd = {case.outputs**0.5 / 50}
[method]
name = "{case.method}"
{"" if case.method == "uki" else f"members = {case.batch}"}
[stop]
max_iterations = {WIDE_ITERATIONS}
tolerance = 0
""")
            command = [self.kalinv, "run", "study.toml", f"--jobs={case.jobs}"]
            return calibrate(command, folder, WIDE_ITERATIONS)

    def wells(self, count: int, layout: str) -> Usage:
        """A check of one observation for each well, all in one CSV file of 100 times."""
        wells, times = [f"w{well}" for well in range(count)], range(100)
        if layout == "numbered":
            wells = [str(100_000 + well) for well in range(count)]
        key = "elapsed" if layout == "numbered" else "time"
        if layout != "long":
            rows = [f"{key},{','.join(wells)}", *(f"{time}{',0.5' * count}" for time in times)]
            selectors = [f'column = "{well}"' for well in wells]
        else:
            rows = ["well,time,h", *(f"{well},{time},0.5" for time in times for well in wells)]
            selectors = [f'column = "h", where = {{ well = "{well}" }}' for well in wells]
        tables = (
            f"""
[observations.{well}]
values = {{ file = "wells.csv", {selector}, key = "{key}" }}
sd = 1
output = {{ file = "out.csv", {selector} }}"""
            for well, selector in zip(wells, selectors, strict=True)
        )
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        (folder / "wells.csv").write_text("\n".join(rows))
        model = '[model]\ncommand = ["cp", "wells.csv", "out.csv"]\n'
        parameter = "[parameters.x]\nmean = 0\nsd = 1"
        (folder / "study.toml").write_text(model + parameter + "".join(tables))
        return measure([self.kalinv, "check", "study.toml"], folder)

    def long(self, batch: int, iterations: int) -> tuple[Usage, Path]:
        """A calibration with one output, and the folder that holds it."""
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        work = Work([str(self.scratch / "trivial_model")], batch, iterations)
        return calibrate(peers.kalinv(self.kalinv, work, folder), folder, iterations), folder


def report_memory(bench: Bench) -> None:
    outputs, rows = 1_000_000 // bench.shrink, []
    for case in [
        Wide(outputs, 21, answer="json"),
        Wide(outputs, 21),
        Wide(outputs, 21, jobs=21),
        Wide(outputs, 21, "eki"),
        Wide(outputs, 101, answer="json"),
        Wide(outputs, 101),
    ]:
        usage, matrix = bench.wide(case), 8 * case.outputs * case.batch / MEBIBYTE
        limit = 1.5 * matrix + 64
        sizes = [f"{size:.0f}" for size in (matrix, usage.mebibytes, limit)]
        label = f"{case.outputs:,} by {case.batch}, `{case.method}`, {case.answer}, {case.jobs}"
        rows.append([label, *sizes, f"{usage.mebibytes / limit:.2f}", f"{usage.wall:.1f}"])
    columns = ["matrix MiB", "peak MiB", "1.5 matrices + 64 MiB", "share of that", "wall s"]
    table("Outputs by runs, method, answers, jobs", columns, rows)


def growth(label: str, small: Usage, large: Usage) -> list[str]:
    figures = [small.wall, large.wall, large.wall / small.wall, large.cpu / small.cpu]
    return [label, *(f"{figure:.3g}" for figure in figures)]


def report_time(bench: Bench) -> None:
    outputs, members, iterations = (size // bench.shrink for size in (100_000, 1000, 50))
    by_outputs = [bench.wide(Wide(size, 21)) for size in (outputs, 10 * outputs)]
    by_runs = [bench.long(size, 1)[0] for size in (members, 10 * members)]
    sizes = [iterations, 10 * iterations]
    by_iterations, folders = zip(*(bench.long(200, size) for size in sizes), strict=True)
    rows = [
        growth(f"{outputs:,} observations", *by_outputs),
        growth(f"{members:,} runs in a batch", *by_runs),
        growth(f"{iterations:,} iterations of 200 runs", *by_iterations),
    ]
    table("Size", GROWTH_COLUMNS, rows)

    rows = []
    for command in ["status", "resume"]:
        usages = [measure([bench.kalinv, command, "study.run"], folder) for folder in folders]
        rows.append([f"`{command}`", *(f"{u.wall:.3f} s, {u.mebibytes:.0f} MiB" for u in usages)])
    table("On a finished folder", [f"after {200 * size:,} runs" for size in sizes], rows)


def report_files(bench: Bench) -> None:
    count, rows = 1000 // bench.shrink, []
    for layout in ["wide", "numbered", "long"]:
        usages = [bench.wells(size, layout) for size in (count, 10 * count)]
        rows.append(growth(f"{count:,} wells in one {layout} table", *usages))
    table("`check` of", GROWTH_COLUMNS, rows)


REPORTS = {"memory": report_memory, "time": report_time, "files": report_files}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--kalinv", default=str(ROOT / "target/release/kalinv"))
    parser.add_argument("--scratch", help="a folder on the file system to measure")
    parser.add_argument("--only", choices=REPORTS)
    parser.add_argument(
        "--shrink", type=int, choices=[1, 2, 5, 10, 50], default=1, help="divides every size"
    )
    options = parser.parse_args()
    kalinv = shutil.which(options.kalinv) or parser.error(f"{options.kalinv} was not found")

    print(f"{len(os.sched_getaffinity(0))} cores, load average {os.getloadavg()[0]:.1f}\n")
    with tempfile.TemporaryDirectory(dir=options.scratch) as name:
        scratch = Path(name).resolve()
        for model in ["trivial_model", "wide_model"]:
            subprocess.run(["cc", "-O2", "-o", scratch / model, HERE / f"{model}.c"], check=True)
        for report in [REPORTS[options.only]] if options.only else REPORTS.values():
            report(Bench(os.path.abspath(kalinv), scratch, options.shrink))


if __name__ == "__main__":
    main()

"""Measures what it costs kalinv to run a model, beside xargs, a Python thread pool, Dakota and ERT.

tests/benchmarks/run builds kalinv, installs the peers and calls this script.
Needs Linux, a C compiler and an idle machine. Prints Markdown tables.
"""

import argparse
import json
import os
import py_compile
import resource
import select
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path

import orchestration_peers as peers
from orchestration_peers import Work

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
SHELL_MODEL = r"""#!/bin/sh
if [ $# = 2 ]; then echo $$ > "$2"; else echo "{\"outputs\": {\"y\": $$}}"; fi
"""
PYTHON_MODEL = 'import kalinv\nkalinv.serve(lambda parameters: {"y": sum(parameters["x"])})\n'

Tool = Callable[[Work, Path], list[str]]


@dataclass(frozen=True)
class Cost:
    """Times are in milliseconds per run, and CPU time includes the model's."""

    wall: float
    cpu: float
    megabytes: float
    #: The start and end of each run in seconds, if the model slept.
    spans: list[tuple[float, float]]


class Bench:
    def __init__(self, tools: dict[str, Tool], scratch: Path, repeats: int) -> None:
        self.tools, self.scratch, self.repeats = tools, scratch, repeats

    def measure(self, name: str, work: Work, sleep_ms: int = 0) -> Cost:
        # Nothing is removed until the end: a file system is slow to reuse what it has just freed.
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        command = self.tools[name](work, folder)
        times = folder / "times.txt"
        times.touch()
        env = os.environ | ({"SLEEP_MS": str(sleep_ms), "TIMES": str(times)} if sleep_ms else {})
        os.sync()
        cpu, began, megabytes = children_cpu(), time.perf_counter(), 0.0
        with open(folder / "log.txt", "w") as log:
            process = subprocess.Popen(
                command, cwd=folder, env=env, stdout=subprocess.DEVNULL, stderr=log
            )
        with open(os.pidfd_open(process.pid)) as exited:
            while not select.select([exited], [], [], 0.1)[0]:
                megabytes = max(megabytes, resident_megabytes(process.pid))
        wall = time.perf_counter() - began
        if process.wait() != 0:
            sys.exit(f"{name} failed:\n{(folder / 'log.txt').read_text()[-2000:]}")
        cpu = children_cpu() - cpu
        if name == "kalinv":
            made = json.loads((folder / "study.run/result.json").read_text())["model_runs"]
            if (made["high"], made["failed"]) != (work.runs, 0):
                sys.exit(f"kalinv was to make {work.runs} runs, but made {made}")
        elif name in ("Dakota", "ERT"):
            if (answers := len(list(folder.glob("run.*/results.out*")))) != work.runs:
                sys.exit(f"{name} was to make {work.runs} runs, but made {answers}")
        stamps = [float(word) for word in times.read_text().split()]
        spans = sorted(zip(stamps[::2], stamps[1::2], strict=True))
        return Cost(1e3 * wall / work.runs, 1e3 * cpu / work.runs, megabytes, spans)

    def medians(self, cases: dict[str, tuple[str, Work]]) -> dict[str, Cost]:
        """The cases take turns, so that a change in the machine's speed touches them all."""
        rounds = [[self.measure(*case) for case in cases.values()] for _ in range(self.repeats)]
        return {
            label: Cost(
                statistics.median(cost.wall for cost in costs),
                statistics.median(cost.cpu for cost in costs),
                max(cost.megabytes for cost in costs),
                [],
            )
            for label, costs in zip(cases, zip(*rounds, strict=True), strict=True)
        }


def children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def resident_megabytes(pid: int) -> float:
    """The peak of a process, plus what its watchdog holds beside the code that they share."""

    def kilobytes(process: str, field: str) -> int:
        return int(Path("/proc", process, "status").read_text().split(field)[1].split()[0])

    total = 0
    # Any of these processes may end while it is being read.
    with suppress(OSError, IndexError):
        total += kilobytes(str(pid), "VmHWM:")
        lists = Path(f"/proc/{pid}/task").glob("*/children")
        for child in " ".join(children.read_text() for children in lists).split():
            if b"model-watchdog" in Path("/proc", child, "cmdline").read_bytes():
                total += kilobytes(child, "RssAnon:")
    return total * 1024 / 1e6


def occupancy(spans: list[tuple[float, float]], jobs: int) -> float:
    """The share of slot time spent inside the model, for as long as runs were waiting."""
    first, last = spans[0][0], spans[-1][0]
    return sum(min(end, last) - start for start, end in spans) / (jobs * (last - first))


def most_at_once(spans: list[tuple[float, float]]) -> int:
    steps = sorted([(start, 1) for start, _ in spans] + [(end, -1) for _, end in spans])
    return max(accumulate(step for _, step in steps))


def table(title: str, columns: list[str], rows: list[list[str]]) -> None:
    lines = [f"| {' | '.join(row)} |" for row in [[title, *columns], *rows]]
    print(
        lines[0],
        "|---" * (len(columns) + 1) + "|",
        *lines[1:],
        "",
        sep="\n",
        flush=True,
    )


def cost_table(title: str, costs: dict[str, Cost]) -> None:
    """Ratios are to the first row."""
    base = next(iter(costs.values()))
    rows = [
        [
            name,
            f"{c.wall:.2f}",
            f"{c.wall / base.wall:.2f}",
            f"{c.cpu:.2f}",
            # Memory is first read after 0.1 s.
            f"{c.megabytes:.1f}" if c.megabytes else "",
        ]
        for name, c in costs.items()
    ]
    table(title, ["wall ms a run", "ratio", "CPU ms a run", "resident MB"], rows)


def report_overhead(bench: Bench, batches: int) -> None:
    for kind, model in [("shell script", "trivial.sh"), ("C program", "trivial")]:
        work = Work([str(bench.scratch / model)], batch=200, batches=batches)
        costs = bench.medians({name: (name, work) for name in bench.tools if name != "ERT"})
        cost_table(f"{work.runs} runs of an empty {kind}, 2 at once", costs)


def report_short_study(bench: Bench, _batches: int) -> None:
    """ERT would take a quarter of an hour for the longer one. Start-up weighs more here."""
    work = Work([str(bench.scratch / "trivial")], batch=100)
    costs = bench.medians({name: (name, work) for name in bench.tools})
    cost_table(f"{work.runs} runs of an empty C program, 2 at once", costs)


def report_slots(bench: Bench, _batches: int) -> None:
    model = [str(bench.scratch / "trivial")]
    busy, wide = Work(model, batch=200, jobs=8), Work(model, batch=500, jobs=500)
    rows = [
        [
            name,
            f"{occupancy(bench.measure(name, busy, sleep_ms=100).spans, busy.jobs):.1%}",
        ]
        for name in bench.tools
    ]
    table("200 runs of 0.1 s in 8 slots", ["slots busy while runs wait"], rows)
    cost = bench.measure("kalinv", wide, sleep_ms=3000)
    row = [
        str(most_at_once(cost.spans)),
        f"{cost.wall * wide.runs / 1e3:.2f}",
        f"{cost.megabytes:.1f}",
    ]
    columns = ["most at once", "wall s", "resident MB"]
    table("500 runs of 3 s, 1,024 open files allowed", columns, [["kalinv", *row]])


def report_persistence(bench: Bench, batches: int) -> None:
    model = [sys.executable, str(bench.scratch / "model.py")]
    kept, fresh = Work(model, 200, batches, persistent=True), Work(model, 200)
    cases = {"persistent": ("kalinv", kept), "started for each run": ("kalinv", fresh)}
    cost_table("A Python model, 2 at once", bench.medians(cases))


REPORTS = {
    "overhead": report_overhead,
    "short": report_short_study,
    "slots": report_slots,
    "persistence": report_persistence,
}


def write_models(scratch: Path) -> None:
    # Dakota takes the word "model" for the start of a block, even inside a quoted path.
    subprocess.run(["cc", "-O2", "-o", scratch / "trivial", HERE / "trivial_model.c"], check=True)
    (scratch / "trivial.sh").write_text(SHELL_MODEL)
    (scratch / "trivial.sh").chmod(0o755)
    (scratch / "model.py").write_text(PYTHON_MODEL)
    # As after an installation, the adapter is not compiled anew for each run.
    py_compile.compile(shutil.copy(ROOT / "adapters/python/kalinv.py", str(scratch)), doraise=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--kalinv", default=str(ROOT / "target/release/kalinv"))
    parser.add_argument("--dakota", default="dakota")
    parser.add_argument("--ert", default="ert")
    parser.add_argument("--batches", type=int, default=20, help="of 200 runs each")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--scratch", help="a folder on the file system to measure")
    parser.add_argument("--only", choices=REPORTS)
    options = parser.parse_args()

    tools: dict[str, Tool] = {}
    for name, tool, program in [
        ("xargs", peers.xargs, "xargs"),
        ("kalinv", peers.kalinv, options.kalinv),
        ("Python thread pool", peers.thread_pool, sys.executable),
        ("Dakota", peers.dakota, options.dakota),
        ("ERT", peers.ert, options.ert),
    ]:
        if found := shutil.which(program):
            tools[name] = partial(tool, os.path.abspath(found))
        elif name in ("Dakota", "ERT"):
            print(f"{name} is left out: {program} was not found (see --help).\n")
        else:
            parser.error(f"{program} was not found")

    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
    print(f"{len(os.sched_getaffinity(0))} cores, load average {os.getloadavg()[0]:.1f}\n")
    with tempfile.TemporaryDirectory(dir=options.scratch) as name:
        scratch = Path(name).resolve()
        write_models(scratch)
        for report in [REPORTS[options.only]] if options.only else REPORTS.values():
            report(Bench(tools, scratch, options.repeats), options.batches)


if __name__ == "__main__":
    main()

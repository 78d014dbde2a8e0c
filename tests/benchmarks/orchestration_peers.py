"""The tools that orchestration.py compares. Each sets up a folder and gives its command.

Run as a script, this file is the Python thread pool.
"""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Work:
    """`batches` times `batch` runs of a model, `jobs` at once."""

    model: list[str]
    batch: int
    batches: int = 1
    jobs: int = 2
    persistent: bool = False

    @property
    def runs(self) -> int:
        return self.batch * self.batches


def xargs(program: str, work: Work, folder: Path) -> list[str]:
    """The floor: no folders, no files and no records."""
    (folder / "runs.txt").write_text("".join(f"{run}\n" for run in range(work.runs)))
    return [program, "-a", "runs.txt", "-n1", f"-P{work.jobs}", *work.model]


def thread_pool(python: str, work: Work, _folder: Path) -> list[str]:
    """What users write for themselves: a folder, a request and logs for each run; no journal."""
    return [
        python,
        str(Path(__file__).resolve()),
        str(work.runs),
        str(work.jobs),
        *work.model,
    ]


def dakota(program: str, work: Work, folder: Path) -> list[str]:
    """A sampling study with a folder kept for each run, and the default restart file."""
    (folder / "study.in").write_text(f"""
method sampling samples = {work.runs} seed = 1 output silent
variables normal_uncertain = 2 means = 0 0 std_deviations = 1 1
interface analysis_drivers = '{" ".join(work.model)}' fork
  parameters_file = 'params.in' results_file = 'results.out' file_save
  work_directory named = 'run' directory_tag directory_save
  asynchronous evaluation_concurrency = {work.jobs}
responses response_functions = 1 descriptors = 'y' no_gradients no_hessians
""")
    return [program, "-i", "study.in"]


def ert(program: str, work: Work, folder: Path) -> list[str]:
    """An ensemble experiment on the local queue: a folder for each run, and ERT's storage."""
    (folder / "priors.txt").write_text("a NORMAL 0 1\nb NORMAL 0 1\n")
    arguments = " ".join([*work.model[1:], "parameters.json", "results.out"])
    (folder / "step.txt").write_text(f"EXECUTABLE {work.model[0]}\nARGLIST {arguments}\n")
    (folder / "study.ert").write_text(f"""
NUM_REALIZATIONS {work.runs}
QUEUE_SYSTEM LOCAL
QUEUE_OPTION LOCAL MAX_RUNNING {work.jobs}
RUNPATH run.<IENS>.<ITER>
GEN_KW X priors.txt
INSTALL_JOB step step.txt
FORWARD_MODEL step
GEN_DATA Y RESULT_FILE:results.out
""")
    # ERT looks for its own scripts on PATH.
    search = f"PATH={Path(program).parent}{os.pathsep}{os.environ['PATH']}"
    return ["env", search, program, "ensemble_experiment", "--disable-monitoring", "study.ert"]


def kalinv(program: str, work: Work, folder: Path) -> list[str]:
    """A whole calibration: folders, logs, journal, analyses and checkpoints."""
    (folder / "study.toml").write_text(f"""
[model]
command = {json.dumps(work.model)}
persistent = {json.dumps(work.persistent)}
retries = 0
[parameters.x]
size = 2
mean = 0
sd = 1
[observations.y]
values = 0
sd = 1e6
[method]
name = "eki"
members = {work.batch}
safeguard = false
[stop]
max_iterations = {work.batches}
tolerance = 0
""")
    return [program, "run", "study.toml", f"--jobs={work.jobs}"]


def _run_in_folder(run: int, model: list[str]) -> object:
    folder = Path(f"run.{run}")
    folder.mkdir()
    (folder / "input.json").write_text(json.dumps({"member": run, "parameters": {"x": [0.1, 0.2]}}))
    with (
        open(folder / "input.json") as stdin,
        open(folder / "stdout.log", "w") as stdout,
        open(folder / "stderr.log", "w") as stderr,
    ):
        subprocess.run(model, cwd=folder, stdin=stdin, stdout=stdout, stderr=stderr, check=True)
    return json.loads((folder / "stdout.log").read_text())["outputs"]


if __name__ == "__main__":
    with ThreadPoolExecutor(int(sys.argv[2])) as pool:
        list(pool.map(lambda run: _run_in_folder(run, sys.argv[3:]), range(int(sys.argv[1]))))

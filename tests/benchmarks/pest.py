"""Compares `kalinv import pest` with PEST++, on the same cases and with the same model.

    pest.py --kalinv target/release/kalinv CASE/NAME.pst ...

For each control file, both tools run the model at the start and at a random point. The table
gives how far their input files differ, the sum of squares of kalinv's run by each tool, and that of
PEST++'s own run. With --overhead, it also times both round a model that only copies a file.

Needs `pestpp-ies` and the cases' models on PATH. Each case's folder is copied first, and stays as
it is. Prints Markdown tables, and exits with 1 if the tools disagree.
"""

import argparse
import csv
import json
import re
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import tomllib

#: PEST++ prints its sum of squares with six digits.
TOLERANCE = 1e-5
#: The start is a quantile of the prior, whose width is written with twelve digits.
START_TOLERANCE = 1e-10
#: Options that would make pestpp-ies run anything but the point that it is given.
ENSEMBLE_OPTIONS = re.compile(r"^\s*(\+\+\s*)?(ies_|noptmax|opt_|glm_)", re.IGNORECASE)
#: The tables of a config that the benchmark replaces, or has no use for.
OWN_TABLES = re.compile(r"^\[(method|stop|predictions\..*)\]\n(.+\n)*", re.MULTILINE)
COMMANDS = re.compile(r"^\* *model command line.*\n([^*].*\n)+", re.MULTILINE | re.IGNORECASE)
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def call(command: list[str], folder: Path) -> str:
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if ended.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{ended.stdout[-2000:]}{ended.stderr[-2000:]}")
    return ended.stdout


def with_options(text: str, noptmax: int, options: dict[str, object]) -> str:
    """A control file of either form, with these options in place of its own for ensembles."""
    lines = [line for line in text.splitlines() if not ENSEMBLE_OPTIONS.match(line)]
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    at = next(at for at, line in enumerate(lines) if "control data" in line.lower())
    if "keyword" in lines[at].lower():
        lines[at + 1 : at + 1] = [f"noptmax {noptmax}", *(f"{k} {v}" for k, v in options.items())]
    else:
        lines[at + 7] = " ".join([str(noptmax), *lines[at + 7].split()[1:]])
        lines += [f"++{name}({value})" for name, value in options.items()]
    return "\n".join(lines) + "\n"


def run_pestpp(
    control: Path, folder: Path, point: dict[str, float] | None, outputs: Path | None = None
) -> float:
    """Runs the model once in a copy of the case, and gives PEST++'s sum of squares.

    With `outputs`, the model is replaced by a copy of that finished run's files.
    """
    shutil.copytree(control.parent, folder)
    options: dict[str, object] = {}
    if point:
        # With a noptmax of -2, it runs the mean of the ensemble.
        rows: list[list[object]] = [["real_name", *point]]
        rows += [[name, *point.values()] for name in "abcd"]
        with open(folder / "point.csv", "w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
        options = {"ies_par_en": "point.csv", "ies_include_base": "false"}
    text = with_options(control.read_text(), -2 if point else 0, options)
    if outputs:
        shutil.copytree(outputs, folder / "finished")
        text = COMMANDS.sub("* model command line\ncp -R finished/. .\n", text)
    (folder / "compared.pst").write_text(text)
    call(["pestpp-ies", "compared.pst"], folder)
    with open(folder / "compared.phi.actual.csv") as file:
        return float(next(csv.DictReader(file))["mean"])


@dataclass(frozen=True)
class Run:
    folder: Path
    #: The calibrated values, by their names in the control file. None at the start.
    point: dict[str, float] | None
    squares: float


def run_kalinv(kalinv: str, folder: Path, config: dict[str, Any]) -> dict[str, Run]:
    """Runs an imported case at its start, and at a draw from its prior."""

    def first_batch(name: str, method: str) -> list[dict[str, str]]:
        text = OWN_TABLES.sub("", (folder / "kalinv.toml").read_text())
        text += f'[method]\nname = "etki"\n{method}\n[stop]\nmax_iterations = 1\n'
        (folder / f"{name}.toml").write_text(text)
        call([kalinv, "run", f"{name}.toml", "--set=keep=all"], folder)
        runs = call([kalinv, "export", f"{name}.run", "--runs"], folder)
        return list(csv.DictReader(runs.splitlines()))

    def calibrated(place: Path) -> dict[str, float]:
        request = json.loads((place / "input.json").read_text())["parameters"]
        point: dict[str, float] = {}
        for table, entry in result["parameters"].items():
            if "expression" not in entry:
                values = request[table] if "names" in entry else [request[table]]
                point |= dict(zip(entry.get("names", [table]), values, strict=True))
        return point

    first = "runs/iteration-0001/member-0000"
    drawn = first_batch("random", "members = 3")
    result = json.loads((folder / "random.run/result.json").read_text())
    call([kalinv, "check", "kalinv.toml"], folder)
    points = [calibrated(folder / name / first) for name in ("kalinv.check", "random.run")]
    with open(folder / "points.csv", "w", newline="") as file:
        csv.writer(file).writerows([points[0].keys(), *(point.values() for point in points)])
    # `check` shows its outputs with few digits, so an ensemble runs its point again.
    again = first_batch("start", 'dynamics = "classic"\ninitial_ensemble = { file = "points.csv" }')
    point = {name.removesuffix("_unscaled"): value for name, value in points[1].items()}
    squares = [sum_of_squares(config, folder, runs[0]) for runs in (again, drawn)]
    return {
        "start": Run(folder / "kalinv.check" / first, None, squares[0]),
        "random": Run(folder / "random.run" / first, point, squares[1]),
    }


def sum_of_squares(config: dict[str, Any], folder: Path, run: dict[str, str]) -> float:
    """From the outputs that kalinv read, and the data and sds in its config."""
    total = 0.0
    for name, table in config["observations"].items():
        # pestpp-ies leaves prior information out.
        if "instructions" not in table["output"]:
            continue
        with open(folder / table["values"]["file"]) as file:
            data = list(csv.DictReader(file))
        outputs = [float(cell) for column, cell in run.items() if column.split("[")[0] == name]
        for datum, output in zip(data, outputs, strict=True):
            error = output - float(datum["value"].lstrip("<>"))
            error = {"<": max(error, 0), ">": min(error, 0)}.get(datum["value"][0], error)
            total += (error / float(datum.get("sd") or table["sd"])) ** 2
    return total


def rounding(number: Decimal) -> float:
    """A unit of its last digit."""
    return 10.0 ** int(number.as_tuple().exponent)


def difference(ours: Path, theirs: Path, names: list[str]) -> tuple[float, bool]:
    """The largest relative difference of a number, and whether rounding explains them all."""
    worst, is_rounding = 0.0, True
    for name in names:
        texts = [(folder / name).read_text() for folder in (ours, theirs)]
        if len({"".join(NUMBER.sub("#", text).split()) for text in texts}) > 1:
            return float("inf"), False
        for a, b in zip(*(map(Decimal, NUMBER.findall(text)) for text in texts), strict=True):
            if a != b:
                # kalinv writes 2.5 only for a number that is 2.5.
                own = rounding(a) if len(a.as_tuple().digits) > 3 else 0.0
                gap, size = float(abs(a - b)), float(max(abs(a), abs(b)))
                worst = max(worst, gap / size)
                is_rounding &= gap <= own + rounding(b) + START_TOLERANCE * size
    return worst, is_rounding


def compare(kalinv: str, controls: list[Path], scratch: Path) -> bool:
    print(
        "| Case | Point | Input files differ by | Sum of squares, kalinv | PEST++ | Its own run |"
    )
    print("|---|---|---|---|---|---|")
    agrees = True
    for number, control in enumerate(controls):
        folder = scratch / str(number)
        call([kalinv, "import", "pest", str(control), str(folder)], scratch)
        config = tomllib.loads((folder / "kalinv.toml").read_text())
        for label, run in run_kalinv(kalinv, folder, config).items():
            theirs = scratch / f"{number}-{label}"
            own = run_pestpp(control, theirs, run.point)
            # A loose solver can turn the last digit of an input into a change of the third.
            squares = run_pestpp(control, theirs.with_suffix(".same"), None, run.folder)
            worst, is_rounding = difference(run.folder, theirs, list(config["model"]["templates"]))
            agrees &= is_rounding and abs(run.squares - squares) <= TOLERANCE * squares
            gap = f"{worst:.0e}" + ("" if is_rounding else ", more than rounding")
            sums = " | ".join(f"{one:.6g}" for one in (run.squares, squares, own))
            print(f"| {control.name} | {label} | {gap} | {sums} |", flush=True)
    return agrees


def write_idle_case(folder: Path, parameters: int, observations: int) -> None:
    folder.mkdir()
    names, outputs = [f"p{n}" for n in range(parameters)], [f"o{n}" for n in range(observations)]
    (folder / "in.tpl").write_text("ptf ~\n" + "".join(f"~{name:13}~\n" for name in names))
    (folder / "out.ins").write_text("pif ~\n" + "".join(f"l1 !{name}!\n" for name in outputs))
    (folder / "answer.txt").write_text("1.234567E+00\n" * observations)
    sections = {
        "control data keyword": ["noptmax -1"],
        "parameter data external": ["par.csv"],
        "observation data": [f"{name} 1 1 g" for name in outputs],
        "model command line": ["cp answer.txt out.txt"],
        "model input": ["in.tpl in.txt"],
        "model output": ["out.ins out.txt"],
    }
    text = "".join(f"* {name}\n" + "\n".join(lines) + "\n" for name, lines in sections.items())
    (folder / "idle.pst").write_text("pcf version=2\n" + text)
    header = "parnme,partrans,parchglim,parval1,parlbnd,parubnd,pargp,scale,offset,dercom\n"
    rows = "".join(f"{name},log,factor,1,0.1,10,g,1,0,1\n" for name in names)
    (folder / "par.csv").write_text(header + rows)


def seconds(command: list[str], folder: Path) -> tuple[float, float]:
    """Of wall and CPU time."""

    def cpu() -> float:
        return float(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]))

    began = time.perf_counter(), cpu()
    call(command, folder)
    return time.perf_counter() - began[0], cpu() - began[1]


def overhead(kalinv: str, scratch: Path, repeats: int) -> None:
    """Each tool runs one batch of prior draws. Two sizes of it give the cost of a run alone."""

    def ours(case: Path, members: int) -> list[str]:
        settings = ["stop.max_iterations=1", "method.name=eki", f"method.members={members}"]
        out = ["--out", tempfile.mkdtemp(dir=scratch), "--jobs", "1"]
        return [
            kalinv,
            "run",
            f"{case}-kalinv/kalinv.toml",
            *out,
            *(f"--set={s}" for s in settings),
        ]

    def theirs(case: Path, members: int) -> list[str]:
        text = with_options((case / "idle.pst").read_text(), -1, {"ies_num_reals": members})
        (case / "timed.pst").write_text(text)
        return ["pestpp-ies", "timed.pst"]

    print("\n| Parameters, observations | kalinv, wall ms a run | CPU | PEST++, wall | CPU |")
    print("|---|---|---|---|---|")
    tools: list[Callable[[Path, int], list[str]]] = [ours, theirs]
    for parameters, observations, runs in (10, 10, 400), (8000, 1000, 40):
        case = scratch / f"idle-{parameters}"
        write_idle_case(case, parameters, observations)
        call([kalinv, "import", "pest", "idle.pst", f"{case}-kalinv"], case)
        costs: list[list[float]] = []
        for _ in range(repeats):
            times = [[seconds(tool(case, n), case) for n in (10, 10 + runs)] for tool in tools]
            costs.append([(b - a) / runs for pair in times for a, b in zip(*pair, strict=True)])
        cells = (f"{1e3 * statistics.median(column):.1f}" for column in zip(*costs, strict=True))
        print(f"| {parameters}, {observations} | {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("controls", nargs="*", type=Path, metavar="NAME.pst")
    parser.add_argument("--kalinv", default="kalinv")
    parser.add_argument("--overhead", action="store_true")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    kalinv = shutil.which(arguments.kalinv)
    if not kalinv or not shutil.which("pestpp-ies"):
        sys.exit("kalinv and pestpp-ies must be on PATH")
    kalinv, controls = str(Path(kalinv).resolve()), [path.resolve() for path in arguments.controls]
    with tempfile.TemporaryDirectory() as scratch:
        agrees = not controls or compare(kalinv, controls, Path(scratch))
        if arguments.overhead:
            overhead(kalinv, Path(scratch), arguments.repeats)
    sys.exit(0 if agrees else "the tools disagree")


if __name__ == "__main__":
    main()

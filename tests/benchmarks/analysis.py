"""Times one analysis in kalinv, beside iterative_ensemble_smoother and NumPy's Gram matrix.

tests/benchmarks/run builds the program, installs the peer and calls this script.
Needs Linux, 8 GB and an idle machine. Prints Markdown tables.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent.parent
PEER = "iterative_ensemble_smoother"
GRAM = "NumPy's Gram matrix"
# Parameters, observations, members.
SIZES = [
    (100, 10_000, 201),
    (100, 100_000, 201),
    (100, 1_000_000, 101),
    (100_000, 10_000, 100),
]
# Outputs that vary together by this many noise sds, so that their Gram matrix would lose digits.
STRONG_PATTERN = 10_000
# A process repeats an analysis until it has seen this many rows, and at least twice.
REPEATED_ROWS = 50_000


@dataclass
class Cost:
    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.gigabytes:.2f} GB"


def peer_work(peer: str, size: list[int]) -> Callable[[], object]:
    """Makes fresh inputs, and returns the work that is timed."""
    numpy = import_module("numpy")
    parameters, observations, members = size
    rng = numpy.random.default_rng(0)
    outputs = rng.standard_normal((observations, members))
    if peer == "gram":
        return lambda: outputs.T @ outputs
    ensemble = rng.standard_normal((parameters, members))
    smoother = import_module(PEER).ESMDA(
        numpy.ones(observations), numpy.full(observations, 0.5), alpha=4, seed=0
    )

    def assimilate() -> object:
        smoother.prepare_assimilation(Y=outputs, overwrite=True)
        return smoother.assimilate_batch(X=ensemble, overwrite=True)

    return assimilate


def time_peer(peer: str, size: list[int], repeats: int) -> None:
    """What runs in a peer's process. It answers as analysis_benchmark does."""
    walls, cpus = [], []
    for _ in range(repeats):
        work = peer_work(peer, size)
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
        del work
    print(json.dumps({"wall": min(walls), "cpu": min(cpus)}))


def measure(command: list[object], threads: int, clock: str) -> Cost:
    limits = ["RAYON_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"]
    with subprocess.Popen(
        [str(word) for word in command],
        env=os.environ | dict.fromkeys(limits, str(threads)),
        stdout=subprocess.PIPE,
    ) as child:
        assert child.stdout is not None
        answer = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status != 0:
        sys.exit(f"{command} failed")
    return Cost(json.loads(answer)[clock], usage.ru_maxrss * 1024 / 1e9)


def commands(program: str, size: tuple[int, int, int]) -> dict[str, list[object]]:
    """Each prints the best time of its repeats."""
    parameters, observations, members = size
    repeats = max(2, REPEATED_ROWS // max(parameters, observations))

    def peer(name: str) -> list[object]:
        return [sys.executable, __file__, "--repeats", repeats, "--peer", name, "--size", *size]

    # eki under transport is ES-MDA, the peer's method.
    methods = {
        "`eki` as ES-MDA": ("eki/transport", parameters),
        "`etki`": ("etki/posterior", parameters),
    }
    # uki runs 2n + 1 points, so it gets the n that makes the same output matrix.
    if members % 2 == 1:
        n = members // 2
        methods["`uki`" + (f" with {n} parameters" if n != parameters else "")] = ("uki", n)
    cases = {PEER: peer(PEER), GRAM: peer("gram")}
    for path, pattern in [("", 0), (", by QR", STRONG_PATTERN)]:
        for label, (method, n) in methods.items():
            cases[label + path] = [program, method, n, observations, members, pattern, repeats]
    return cases


def best_costs(
    cases: dict[str, list[object]], threads: int, rounds: int, clock: str
) -> dict[str, Cost]:
    """The cases take turns, so that a change in the machine's speed touches them all."""
    measured = [[measure(case, threads, clock) for case in cases.values()] for _ in range(rounds)]
    return {
        label: Cost(min(cost.seconds for cost in costs), max(cost.gigabytes for cost in costs))
        for label, costs in zip(cases, zip(*measured, strict=True), strict=True)
    }


def compare(program: str, threads: int, rounds: int, clock: str) -> None:
    print(f"\n{threads} thread(s), {clock} time\n")
    print(
        "| Parameters, observations, members | Method | Time, peak memory "
        "| Times faster than the peer | Times the Gram matrix | Share of 1.5 matrices + 64 MiB |"
    )
    print("|---" * 6 + "|")
    for size in SIZES:
        parameters, observations, members = size
        # A few short turns could all fall in one slow spell of a shared machine.
        turns = rounds * max(1, REPEATED_ROWS // max(parameters, observations))
        costs = best_costs(commands(program, size), threads, turns, clock)
        allowed = (1.5 * 8 * observations * members + 64 * 2**20) / 1e9
        for method, cost in costs.items():
            cells = [
                ", ".join(f"{count:,}" for count in size) if method == PEER else "",
                method,
                cost,
                f"{costs[PEER].seconds / cost.seconds:.1f}",
                f"{cost.seconds / costs[GRAM].seconds:.1f}",
                # With more parameters than observations, the members fill the memory.
                f"{cost.gigabytes / allowed:.2f}" if parameters < observations else "",
            ]
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--clock", choices=["wall", "cpu"], default="wall")
    parser.add_argument("--program", default=ROOT / "target/release/examples/analysis_benchmark")
    parser.add_argument("--repeats", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--peer", help=argparse.SUPPRESS)
    parser.add_argument("--size", type=int, nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    # These force OpenBLAS onto a slower kernel than it would choose.
    for name in ["OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"]:
        os.environ.pop(name, None)
    if options.peer:
        time_peer(options.peer, options.size, options.repeats)
        return

    numpy = import_module("numpy")
    pools = import_module("threadpoolctl").threadpool_info()
    kernels = {pool.get("architecture", pool["internal_api"]) for pool in pools}
    print(f"{PEER} {version(PEER)}, NumPy {numpy.__version__} on {', '.join(kernels)}")
    for threads in options.threads:
        compare(options.program, threads, options.rounds, options.clock)


if __name__ == "__main__":
    main()

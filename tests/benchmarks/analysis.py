"""Times one analysis in kalinv, beside iterative_ensemble_smoother and NumPy's Gram matrix.

    python3.12 -m venv /tmp/ies
    /tmp/ies/bin/pip install iterative_ensemble_smoother threadpoolctl
    /tmp/ies/bin/python tests/benchmarks/analysis.py

Builds crates/kalinv-core/examples/analysis_benchmark.rs first. Each measurement is the best of a
few, in a process of its own. Needs Linux, 8 GB and an idle machine. Prints Markdown tables.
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
# Parameters, observations, members.
SIZES = [
    (100, 10_000, 201),
    (100, 100_000, 201),
    (100, 1_000_000, 101),
    (100_000, 10_000, 100),
]
# Outputs this many noise sds apart, in which an ensemble's Gram matrix would lose digits.
STIFF_SIGNAL = 1000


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


def build() -> str:
    arguments = ["--release", "-p", "kalinv-core", "--example", "analysis_benchmark"]
    subprocess.run(["cargo", "build", *arguments], cwd=ROOT, check=True)
    target = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
    return str(target / "release" / "examples" / "analysis_benchmark")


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


def compare(program: str, threads: int, repeats: int, clock: str) -> None:
    def peer(name: str, size: tuple[int, int, int]) -> Cost:
        command = [sys.executable, __file__, "--repeats", repeats, "--peer", name]
        return measure([*command, "--size", *size], threads, clock)

    def kalinv(method: str, size: tuple[int, int, int], signal: int = 1) -> Cost:
        return measure([program, method, *size, signal, repeats], threads, clock)

    print(f"\n{threads} thread(s), {clock} time\n")
    print(
        "| Parameters, observations, members | Method | Time, peak memory "
        "| Times faster than the peer | Times the Gram matrix | Share of 1.5 matrices + 64 MiB |"
    )
    print("|---" * 6 + "|")
    for size in SIZES:
        parameters, observations, members = size
        theirs, gram = peer(PEER, size), peer("gram", size)
        costs = {
            PEER: theirs,
            "NumPy's Gram matrix": gram,
            # eki under transport is ES-MDA, the peer's method.
            "`eki` as ES-MDA": kalinv("eki/transport", size),
            "The same, by QR": kalinv("eki/transport", size, STIFF_SIGNAL),
            "`etki`": kalinv("etki/posterior", size),
        }
        # uki runs 2n + 1 points, so it gets the n that makes the same output matrix.
        if members % 2 == 1:
            n = members // 2
            label = "`uki`, the default" + (f", with {n} parameters" if n != parameters else "")
            costs[label] = kalinv("uki", (n, observations, members))
        allowed = (1.5 * 8 * observations * members + 64 * 2**20) / 1e9
        for method, cost in costs.items():
            cells = [
                ", ".join(f"{count:,}" for count in size) if cost is theirs else "",
                method,
                cost,
                f"{theirs.seconds / cost.seconds:.1f}",
                f"{cost.seconds / gram.seconds:.1f}",
                # With more parameters than observations, the members fill the memory.
                f"{cost.gigabytes / allowed:.2f}" if parameters < observations else "",
            ]
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--clock", choices=["wall", "cpu"], default="wall")
    parser.add_argument("--program", help="an analysis_benchmark already built")
    parser.add_argument("--peer", help=argparse.SUPPRESS)
    parser.add_argument("--size", type=int, nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    # These force OpenBLAS onto a slower kernel than it would choose.
    for name in ["OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"]:
        os.environ.pop(name, None)
    if options.peer:
        time_peer(options.peer, options.size, options.repeats)
        return

    program = options.program or build()
    numpy = import_module("numpy")
    pools = import_module("threadpoolctl").threadpool_info()
    kernels = {pool.get("architecture", pool["internal_api"]) for pool in pools}
    print(f"{PEER} {version(PEER)}, NumPy {numpy.__version__} on {', '.join(kernels)}")
    for threads in options.threads:
        compare(program, threads, options.repeats, options.clock)


if __name__ == "__main__":
    main()

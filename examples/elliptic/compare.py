"""Run every method on this problem, and print its errors against quadrature as a table.

Usage: python3 compare.py [METHOD...]      (default: all)
"""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

CONFIG = Path(__file__).with_name("kalinv.toml")

PUBLISHED = "method.safeguard=false stop.max_iterations=30 stop.tolerance=0"
ENSEMBLE = f"{PUBLISHED} method.members=50"
SIMPLEX = "method.sigma_points=simplex"
TRANSPORT = "method.dynamics=transport"
SAMPLER = "stop.max_iterations=30 stop.tolerance=0 method.members=50"
CHAIN = "stop.max_iterations=100000 stop.max_model_runs=10000"

# The `--set` arguments of each row.
METHODS = {
    "default": "",
    "UKI-1": f"{PUBLISHED} {SIMPLEX}",
    "UKI-2": PUBLISHED,
    "ExKI": f"{PUBLISHED} method.name=exki",
    "EKI": f"{ENSEMBLE} method.name=eki",
    "EAKI": f"{ENSEMBLE} method.name=eaki",
    "ETKI": f"{ENSEMBLE} method.name=etki",
    "IUKF-1": f"{PUBLISHED} {TRANSPORT} {SIMPLEX}",
    "IUKF-2": f"{PUBLISHED} {TRANSPORT}",
    "IEnKF": f"{ENSEMBLE} {TRANSPORT} method.name=eki",
    "IEAKF": f"{ENSEMBLE} {TRANSPORT} method.name=eaki",
    "IETKF": f"{ENSEMBLE} {TRANSPORT} method.name=etki",
    "EKS": f"{SAMPLER} method.name=eks",
    "CBS": f"{SAMPLER} method.name=cbs",
    "UKS": "stop.max_iterations=300 method.name=uks",
    "PCE": "method.name=pce",
    "RWM": f"{CHAIN} method.name=rwm",
    "pCN": f"{CHAIN} method.name=pcn",
    "stretch": f"{CHAIN} method.name=stretch",
    "SMC": "method.name=smc method.members=100",
}
# The readings at 0.25 and 0.75. The second is missing in the under-determined case.
CASES = ([27.5, 79.7], [27.5, math.nan])

Moments = tuple[list[float], list[float]]  # the mean, and the covariance row by row


def quadrature(readings: list[float]) -> Moments:
    """The posterior's moments. Given the log permeability u, the end pressure v is normal."""
    sensors = [(x, y) for x, y in zip((0.25, 0.75), readings, strict=True) if not math.isnan(y)]
    precision = 1 + sum(x * x for x, _ in sensors) / 0.1**2
    nodes = []
    for u in (k / 1000 for k in range(-6000, 6000)):
        rest = [(x, y - math.exp(-u) * (x - x * x) / 2) for x, y in sensors]
        v = (100 + sum(x * y for x, y in rest) / 0.1**2) / precision
        misfit = u * u + (v - 100) ** 2 + sum((y - v * x) ** 2 for x, y in rest) / 0.1**2
        nodes.append((math.exp(-misfit / 2), (u, v)))
    mass = sum(weight for weight, _ in nodes)
    mean = [sum(weight * point[i] for weight, point in nodes) / mass for i in (0, 1)]
    covariance = [
        sum(weight * (point[i] - mean[i]) * (point[j] - mean[j]) for weight, point in nodes) / mass
        for i in (0, 1)
        for j in (0, 1)
    ]
    covariance[3] += 1 / precision
    return mean, covariance


def measure(settings: str, readings: list[float], exact: Moments) -> list[str]:
    """The runs spent, the worst mean's error in sds, and the covariance's relative error."""
    common = [
        "keep=last",
        "model.persistent=true",
        f"observations.pressure.values={readings}",
    ]
    arguments = [f"--set={setting}" for setting in common + settings.split()]
    with tempfile.TemporaryDirectory() as out:
        command = [
            "kalinv",
            "run",
            str(CONFIG),
            "--out",
            out,
            "--jobs",
            "1",
            *arguments,
        ]
        ended = subprocess.run(command, capture_output=True, text=True, check=False)
        if ended.returncode != 0:
            print(ended.stderr[-500:], file=sys.stderr)
            return ["failed", "", ""]
        result = json.loads(Path(out, "result.json").read_text())
    mean, covariance = exact
    found = result["latent"]
    shift = max(abs(found["mean"][i] - mean[i]) / math.sqrt(covariance[3 * i]) for i in (0, 1))
    entries = [entry for row in found["covariance"] for entry in row]
    spread = math.dist(entries, covariance) / math.hypot(*covariance)
    return [str(result["model_runs"]["high"]), f"{shift:.2g}", f"{spread:.2g}"]


def main() -> None:
    names = sys.argv[1:] or list(METHODS)
    if not set(names) <= set(METHODS):
        sys.exit(f"the methods are: {' '.join(METHODS)}")
    exact = [quadrature(readings) for readings in CASES]
    print("| Method | Two readings: runs | mean | covariance | One: runs | mean | covariance |")
    print("|---" * 7 + "|")
    for name in names:
        cells = [name]
        for readings, moments in zip(CASES, exact, strict=True):
            cells += measure(METHODS[name], readings, moments)
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()

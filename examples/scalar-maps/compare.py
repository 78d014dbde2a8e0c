"""Calibrate and verify each map from both starts, and print a table beside quadrature.

Usage: python3 compare.py [further arguments of `kalinv run`]
"""

import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from maps import MAPS

CONFIG = Path(__file__).with_name("kalinv.toml")
TRUTH = 2.0


def quadrature(forward: Callable[[float], float]) -> tuple[float, float]:
    """The posterior mean and sd of kalinv.toml's problem, by the midpoint rule."""
    nodes = [(k + 0.5) / 500 for k in range(-30_000, 30_000)]
    weights = [
        math.exp(-(((forward(x) - forward(TRUTH)) / 0.1) ** 2 + ((x - 1) / 10) ** 2) / 2)
        for x in nodes
    ]
    mass, first, second = (
        sum(weight * x**power for weight, x in zip(weights, nodes, strict=True))
        for power in range(3)
    )
    return first / mass, math.sqrt(second / mass - (first / mass) ** 2)


def calibrate(name: str, start: int, out: str) -> list[str]:
    """The cells that describe one calibration."""
    settings = [
        f"--set=model.env.MAP={name}",
        f"--set=observations.y.values={MAPS[name](TRUTH)}",
        f"--set=parameters.theta.start={start}",
    ]
    for arguments in (
        ["run", str(CONFIG), "--out", out, *settings, *sys.argv[1:]],
        ["verify", out, "--runs", "200"],
    ):
        ended = subprocess.run(["kalinv", *arguments], capture_output=True, text=True, check=False)
        if ended.returncode not in (0, 1):
            sys.exit(ended.stderr)
    result = json.loads(Path(out, "result.json").read_text())
    check = result.get("verification", {})
    answers = [part.get("parameters", {}).get("theta") for part in (result, check)]
    found, verified = (f"{a['mean']:.4g} ± {a['sd']:.3g}" if a else "" for a in answers)
    warnings = ", ".join(warning["kind"] for warning in result.get("warnings", []))
    return [found, result["status"], warnings, check.get("verdict", ""), verified]


def main() -> None:
    print("| Map | Quadrature | Start | UKI | Status | Warnings | Verdict | Verified |")
    print("|---" * 8 + "|")
    for name, forward in MAPS.items():
        mean, sd = quadrature(forward)
        for start in (1, -1):
            with tempfile.TemporaryDirectory() as out:
                cells = [
                    name,
                    f"{mean:.4g} ± {sd:.3g}",
                    str(start),
                    *calibrate(name, start, out),
                ]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()

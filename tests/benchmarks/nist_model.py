"""NIST's nonlinear regression problems, and a model for kalinv: nist_model.py FILE.dat."""

import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import atan, exp, pi, pow
from pathlib import Path


def peak(height: float, centre: float, width: float, x: float) -> float:
    return height * exp(-(((x - centre) / width) ** 2))


FORMULAS: dict[str, Callable[[Sequence[float], float], float]] = {
    "Bennett5": lambda b, x: b[0] * pow(b[1] + x, -1 / b[2]),
    "Chwirut1": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * pow(x, b[1]),
    "Eckerle4": lambda b, x: peak(b[0] / b[1], b[2], b[1] * 2**0.5, x),
    "Gauss2": lambda b, x: (
        b[0] * exp(-b[1] * x) + peak(b[2], b[3], b[4], x) + peak(b[5], b[6], b[7], x)
    ),
    "Hahn1": lambda b, x: (
        (b[0] + x * (b[1] + x * (b[2] + x * b[3]))) / (1 + x * (b[4] + x * (b[5] + x * b[6])))
    ),
    "Lanczos2": lambda b, x: sum(b[k] * exp(-b[k + 1] * x) for k in (0, 2, 4)),
    "MGH09": lambda b, x: b[0] * x * (x + b[1]) / (x * (x + b[2]) + b[3]),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - pow(1 + b[1] * x / 2, -2)),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Roszman1": lambda b, x: b[0] - b[1] * x - atan(b[2] / (x - b[3])) / pi,
}


@dataclass(frozen=True)
class Dataset:
    """One of NIST's .dat files."""

    path: Path
    starts: tuple[list[float], list[float]]
    certified: list[float]
    certified_sd: list[float]
    noise_sd: float
    x: list[float]
    y: list[float]

    @classmethod
    def read(cls, path: Path) -> "Dataset":
        text = path.read_text()
        rows = re.findall(r"^\s*b\d+ =\s+(\S+)\s+(\S+)\s+(\S+)\s+(\S+)\s*$", text, re.MULTILINE)
        noise = re.search(r"Residual Standard Deviation:\s+(\S+)", text)
        if not rows or not noise:
            sys.exit(f"{path} is not one of NIST's nonlinear regression files")
        first, second, certified, sd = ([float(row[k]) for row in rows] for k in range(4))
        # The last such heading is followed by the names y and x, and then by their values.
        data = [float(word) for word in text.rsplit("Data:", 1)[1].split()[2:]]
        return cls(path, (first, second), certified, sd, float(noise[1]), data[1::2], data[::2])

    def outputs(self, parameters: Sequence[float]) -> list[float]:
        """Raises ArithmeticError or ValueError where the formula has no value."""
        return [FORMULAS[self.path.stem](parameters, x) for x in self.x]


def main() -> None:
    import kalinv

    dataset = Dataset.read(Path(sys.argv[1]))
    kalinv.serve(lambda parameters: {"y": dataset.outputs(list(parameters.values()))})


if __name__ == "__main__":
    main()

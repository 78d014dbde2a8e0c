"""Writes voltages.csv from the cell's equations, integrated by SciPy and not by ngspice."""

import csv

import numpy as np
from scipy.integrate import solve_ivp

RESISTANCE, CAPACITANCE, PORE_RESISTANCE, PORE_CAPACITANCE = 0.025, 22, 6, 6
NOISE = 0.003


def voltages(current: float, pulse: float, times: list[float]) -> list[float]:
    def rates(time: float, state: list[float]) -> list[float]:
        fast, slow = state
        from_pores = (slow - fast) / PORE_RESISTANCE
        drawn = current * (time < pulse)
        return [(from_pores - drawn) / CAPACITANCE, -from_pores / PORE_CAPACITANCE]

    fast = solve_ivp(rates, (0, times[-1]), [2.7, 2.7], t_eval=times, rtol=1e-10, atol=1e-12).y[0]
    return [own - RESISTANCE * current * (time < pulse) for time, own in zip(times, fast)]


rng = np.random.default_rng(1)
with open("more-tests.csv") as tests, open("voltages.csv", "w") as table:
    print("test,seconds,volts", file=table)
    for test in csv.DictReader(tests):
        times = [round(float(test["logged_seconds"]) * (step + 0.6) / 12, 1) for step in range(12)]
        exact = voltages(float(test["amperes"]), float(test["pulse_seconds"]), times)
        for time, value in zip(times, exact):
            print(f"{test['test']},{time},{value + NOISE * rng.normal():.4f}", file=table)

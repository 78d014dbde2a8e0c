"""Print synthetic observations as CSV: `python3 make_truth.py T21x10 > truth-T21x10.csv`."""

import sys

from atmosphere import Atmosphere, Grid

TRUTH = {"ka": 1 / 40, "ks": 1 / 4, "delta_T_y": 60.0, "delta_theta_z": 10.0}

grid = Grid(sys.argv[1])
temperature = Atmosphere(grid).mean_temperature(TRUTH, seed=0, spin_up=200, days=1000)
print("sigma,latitude,temperature")
for sigma, row in zip(grid.sigma, temperature, strict=True):
    for latitude, value in zip(grid.latitude, row, strict=True):
        print(f"{sigma:.3f},{latitude:.2f},{value:.3f}")

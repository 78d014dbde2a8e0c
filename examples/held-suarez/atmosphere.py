"""The Held-Suarez test case on the dinosaur dynamical core."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from dinosaur import (
    coordinate_systems,
    held_suarez,
    primitive_equations,
    primitive_equations_states,
    sigma_coordinates,
    spherical_harmonic,
    time_integration,
)
from dinosaur.scales import units
from dinosaur.units import SimUnits
from numpy.typing import NDArray
from scipy.interpolate import RegularGridInterpolator

Field = NDArray[np.float64]

#: Time steps in a day that are stable at each triangular truncation.
STEPS_PER_DAY = {10: 12, 21: 16, 42: 48}
UNITS = {
    "ka": 1 / units.day,
    "ks": 1 / units.day,
    "delta_T_y": 1 * units.degK,
    "delta_theta_z": 1 * units.degK,
}


class Grid:
    """A resolution, written as "T21x10": the truncation, then the number of levels."""

    def __init__(self, name: str) -> None:
        self.truncation, levels = map(int, name.removeprefix("T").split("x"))
        # Enough latitudes that quadratic terms do not alias.
        nodes = math.ceil((3 * self.truncation + 1) / 4)
        self.sphere = spherical_harmonic.Grid.construct(self.truncation, nodes)
        vertical = sigma_coordinates.SigmaCoordinates.equidistant(levels)
        self.coordinates = coordinate_systems.CoordinateSystem(self.sphere, vertical)
        self.sigma: Field = vertical.centers
        self.latitude: Field = np.degrees(np.arcsin(self.sphere.nodal_axes[1]))

    def interpolate(self, field: Field, onto: "Grid") -> Field:
        """Move a (level, latitude) field to another grid, extrapolating at the edges."""
        linear = RegularGridInterpolator(
            (self.sigma, self.latitude), field, bounds_error=False, fill_value=None
        )
        return np.asarray(linear(tuple(np.meshgrid(onto.sigma, onto.latitude, indexing="ij"))))


class Atmosphere:
    """The model on one grid. It is compiled once, on first use, for all parameter values."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.scales = SimUnits.from_si()
        at_rest, features = primitive_equations_states.isothermal_rest_atmosphere(
            grid.coordinates, self.scales, p1=5e3 * units.pascal
        )
        self.reference = features["ref_temperatures"]
        self.at_rest = jax.jit(at_rest)
        self.advance_day = jax.jit(self._advance_day)

    def mean_temperature(
        self, parameters: Mapping[str, float], seed: int, spin_up: int, days: int
    ) -> Field:
        """The zonal-mean temperature in K as (level, latitude), averaged after the spin-up."""
        scaled = np.array(
            [self.scales.nondimensionalize(parameters[name] * UNITS[name]) for name in UNITS],
            np.float32,
        )
        # The same types as after a step, or the second day would be compiled again.
        state = jax.tree.map(np.asarray, self.at_rest(jax.random.PRNGKey(seed)))
        total = np.zeros((self.grid.sigma.size, self.grid.latitude.size))
        for day in range(spin_up + days):
            state, departure = self.advance_day(state, scaled)
            if not np.isfinite(np.asarray(departure)).all():
                raise FloatingPointError(f"the integration blew up on day {day + 1}")
            if day >= spin_up:
                total += np.asarray(departure)
        return np.asarray(total / days + self.reference[:, np.newaxis])

    def _advance_day(self, state: Any, scaled: Any) -> tuple[Any, Any]:
        sphere, coordinates = self.grid.sphere, self.grid.coordinates
        flat = np.zeros(sphere.modal_shape)
        dynamics = primitive_equations.PrimitiveEquationsSigma(
            self.reference, flat, coordinates, self.scales
        )
        forcing = held_suarez.HeldSuarezForcingSigma(coordinates, self.scales, self.reference)
        # The constructor takes only constants, which would mean a compilation for every run.
        forcing.ka, forcing.ks, forcing.dTy, forcing.dThz = scaled

        steps = STEPS_PER_DAY[self.grid.truncation]
        dt = self.scales.nondimensionalize(units.day / steps)
        equations = time_integration.compose_equations([dynamics, forcing])
        step = time_integration.step_with_filters(
            time_integration.imex_rk_sil3(equations, dt), [self._damping(dt)]
        )
        state = time_integration.repeated(step, steps)(state)
        return state, sphere.to_nodal(state.temperature_variation).mean(axis=1)

    def _damping(self, dt: float) -> Any:
        sphere = self.grid.sphere
        if self.grid.truncation > 10:
            # Removes only the last fifth of the spectrum.
            return time_integration.exponential_step_filter(
                sphere, dt, tau=0.0087504, order=1.5, cutoff=0.8
            )
        # That leaves the jets of T10 wandering for months, which is noise in a 200-day mean.
        two_days = self.scales.nondimensionalize(2 * units.day)
        return time_integration.horizontal_diffusion_step_filter(sphere, dt, two_days, order=2)

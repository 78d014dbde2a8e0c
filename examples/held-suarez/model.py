"""The shim: zonal-mean temperature from the GCM, on the grid of the observations."""

import os

import kalinv
from atmosphere import Atmosphere, Field, Grid

atmosphere = Atmosphere(Grid(os.environ["GRID"]))
observed = Grid(os.environ["OBSERVED_GRID"])
spin_up, days = int(os.environ["SPIN_UP_DAYS"]), int(os.environ["AVERAGED_DAYS"])


def model(parameters: dict[str, float]) -> dict[str, Field]:
    temperature = atmosphere.mean_temperature(parameters, kalinv.request().seed, spin_up, days)
    # The hemispheres have one climate, so their mean has less of the weather's noise.
    temperature = (temperature + temperature[:, ::-1]) / 2
    return {"temperature": atmosphere.grid.interpolate(temperature, onto=observed)}


kalinv.serve(model)

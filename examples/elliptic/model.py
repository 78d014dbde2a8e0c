"""Pressure along a porous rod: -(exp(log_permeability) p')' = 1, p(0) = 0, p(1) = end_pressure."""

import math

import kalinv  # kalinv puts its adapter on the path of the models that it runs

SENSORS = (0.25, 0.75)


def model(parameters: dict[str, float]) -> dict[str, list[float]]:
    """Map the [parameters] of kalinv.toml to the outputs that its [observations] name."""
    resistance = math.exp(-parameters["log_permeability"])
    end_pressure = parameters["end_pressure"]
    return {"pressure": [end_pressure * x + resistance * (x - x * x) / 2 for x in SENSORS]}


kalinv.serve(model)

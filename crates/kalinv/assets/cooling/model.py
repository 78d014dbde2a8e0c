"""Newton's law of cooling. Put your own simulator in the place of `model`."""

import math
from typing import Any

import kalinv  # kalinv puts its adapter on the path of the models that it runs


def model(parameters: dict[str, Any]) -> dict[str, list[float]]:
    """Map the [parameters] of kalinv.toml to the outputs that its [observations] name."""
    rate, room = parameters["rate"], parameters["room"]
    excess = parameters["initial"] - room
    return {"temperature": [room + excess * math.exp(-rate * t) for t in parameters["minutes"]]}


kalinv.serve(model)

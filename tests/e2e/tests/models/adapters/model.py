"""The model that ../adapters.rs describes."""

import os

import kalinv

print("chatter at import")


def model(p):
    request = kalinv.request()
    print("chatter", end="")
    os.write(1, b'{"error": "from compiled code"}\n')
    os.system('cat; echo \'{"error": "from a child"}\'')
    y = [p["a"], *p["v"]]
    if p["mode"] == 1:
        raise ValueError(request.previous_attempt or 'no "luck" \\ 100% é')
    if p["mode"] == 2:
        y[1:] = float("-inf"), float("nan")
    if p["mode"] == 3:
        y = p["absent"]
    os.chdir("/")
    outputs = {
        "y": iter(y),
        "awkward": p["awkward"],
        "request": (request.seed, int(request.fidelity == "low"), int(request.experiment == "hot")),
    }
    jacobian = {"y": {"a": [1, 0, 0], "v": [[0, 0], [1, 0], [0, 1]]}}
    return kalinv.Answer(outputs, jacobian) if request.jacobian else outputs


kalinv.serve(model)

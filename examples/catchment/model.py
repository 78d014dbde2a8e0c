"""spotpy's HYMOD rainfall-runoff model, writing a dated table as hydrological models do."""

import csv
from datetime import datetime
from pathlib import Path

import kalinv
from spotpy.examples.hymod_python.hymod import hymod

AREA_M2 = 1.783e6
SECONDS_PER_DAY = 86_400

with Path(__file__).with_name("record.csv").open() as file:
    record = list(csv.DictReader(file, delimiter=";"))
dates = [datetime.strptime(day["Date"], "%d.%m.%Y").date() for day in record]
rain = [float(day["rainfall[mm]"]) for day in record]
evaporation = [float(day["TURC [mm d-1]"]) for day in record]


def model(parameters: dict[str, float]) -> dict[str, float]:
    values = [parameters[name] for name in ("cmax", "bexp", "alpha", "k_slow", "k_quick")]
    runoff_mm = hymod(rain, evaporation, *values)
    with open("flow.csv", "w") as table:
        table.write("date,discharge\n")
        for date, mm in zip(dates, runoff_mm, strict=True):
            table.write(f"{date},{mm * AREA_M2 / SECONDS_PER_DAY!r}\n")
    return {"runoff_ratio": sum(runoff_mm) / sum(rain)}


kalinv.serve(model)

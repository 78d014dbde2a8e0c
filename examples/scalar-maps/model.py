"""The map that the variable MAP names."""

import os

import kalinv
from maps import MAPS

kalinv.serve(lambda parameters: {"y": MAPS[os.environ["MAP"]](parameters["theta"])})

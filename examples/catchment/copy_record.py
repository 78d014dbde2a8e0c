"""Copy the catchment's record from the installed spotpy package to record.csv, unchanged."""

from importlib.metadata import distribution
from pathlib import Path

record = distribution("spotpy").locate_file("spotpy/examples/hymod_python/hymod_input.csv")
Path(__file__).with_name("record.csv").write_bytes(Path(str(record)).read_bytes())

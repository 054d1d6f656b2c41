"""Fill numba's cache once, or each test worker and each station's process would compile the same kernels."""

from pathlib import Path

from tubewatch.station.methods.method import method_of
from tubewatch.station.rig import load_rig

for path in sorted((Path(__file__).resolve().parents[1] / "replay_data" / "demo").glob("*.toml")):
    method_of(load_rig(path)).warm_up()

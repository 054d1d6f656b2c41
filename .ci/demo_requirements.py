"""Print the dependencies that the demos need: all but those that only read or write a kind of file."""

import re
import tomllib
from pathlib import Path

FOR_FILES = {"h5py", "imagecodecs", "openpyxl", "tifffile", "vl-convert-python"}

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
print(*(line for line in project["dependencies"] if re.split(r"[^\w-]", line)[0] not in FOR_FILES), sep="\n")

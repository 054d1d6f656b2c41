import os
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# One cache for all tests and their processes, or each would wait for CoolProp.
os.environ.setdefault("TUBEWATCH_CACHE", str(Path(tempfile.gettempdir()) / "tubewatch-test-cache"))

"""The examples in docstrings. pytest cannot collect them itself, as the folders install under another name."""

import doctest
import importlib

import pytest

from support.shared import ROOT

MODULES = [
    pytest.param(
        ".".join(["tubewatch", *path.relative_to(ROOT).with_suffix("").parts]),
        marks=[pytest.mark.slow] * ("from tubewatch.estimators import" in text),  # They load compiled kernels.
    )
    for layer in ("dashboard", "drivers", "estimators", "replay_data", "station", "stream")
    for path in sorted((ROOT / layer).rglob("*.py"))
    if ">>> " in (text := path.read_text(encoding="utf-8"))
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_in_docstrings_hold(name):
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted and not failed

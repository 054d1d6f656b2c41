"""The reference pages against the code that they describe."""

import re
import runpy
from unittest.mock import Mock

import pytest
from fastapi import FastAPI

from support.shared import ROOT
from support.surface import rig_keys
from tubewatch.dashboard.api import Api
from tubewatch.drivers import Driver

PAGES = {page.stem: page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "reference").glob("*.md")}


class Undescribed(Driver):
    port: int


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "docs" / "make_reference.py"))


def test_the_generated_parts_are_up_to_date(script):
    assert set(re.findall(r"<!-- generated:(\w+)", "".join(PAGES.values()))) == set(script["PARTS"])
    stale = [name for name, text in PAGES.items() if script["refreshed"](text) != text]
    assert stale == [], "run: python docs/make_reference.py"


def test_a_key_with_no_description_is_an_error(script):
    with pytest.raises(LookupError, match=r"Undescribed\.port needs a docstring"):
        script["description"](Undescribed, "port")


def test_the_reference_names_every_rig_key():
    named = re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", PAGES["rig"] + PAGES["simulator"])))
    assert {key.rpartition(".")[2] for key in rig_keys()} - set(named) == set()


def test_every_route_is_documented_or_the_pages_own(script):
    server = FastAPI(openapi_url=None)
    Api(Mock(), Mock(), Mock(), has_users=False).add_to(server)
    patterns = {route.path: route.path_regex for route in server.routes if route.path != "/api/{rest:path}"}
    documented = [path.replace("/N", "/1") for path in re.findall(r"`(/[\w/.]+)`", PAGES["routes"])]
    served = {path for path, pattern in patterns.items() if any(map(pattern.match, documented))}
    assert set(patterns) - served == script["PAGES_OWN_ROUTES"]
    assert all(any(pattern.match(path) for pattern in patterns.values()) for path in documented)

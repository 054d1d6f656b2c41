import pytest

from support.browser import Viewer, chromium


@pytest.fixture(scope="module")
def browser():
    # Not for the whole session: Playwright holds the thread's event loop, which other tests need.
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Opens viewers, and fails the test if any saw a console error or asked another host for anything."""
    viewers = []

    def visit(url, *arguments, **options):
        viewers.append(Viewer(browser, url, *arguments, **options))
        return viewers[-1]

    yield visit
    for viewer in viewers:
        viewer.close()
    assert [error for viewer in viewers for error in viewer.errors] == []

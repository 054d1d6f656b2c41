from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from tubewatch.estimators.bank.warm_start import WarmStart


@pytest.mark.parametrize(
    ("span_s", "tried"),
    [((0, 21), True), ((2, 22), True), ((0, 30), False), ((0, 19), False), ((15, 21), False), ((-40, 21), False)],
    ids=["grown", "rolled on", "grown much", "cut short", "begun anew by a step", "reaching far back"],
)
def test_an_update_is_tried_only_on_much_the_same_window(span_s, tried):
    warm, start = WarmStart(), Mock(return_value=None)
    full = Mock(return_value=SimpleNamespace(state=SimpleNamespace(x=np.zeros((48, 1)), excess=np.zeros(48))))
    warm.fitted((0, 20), start, full)
    warm.fitted(span_s, start, full)
    assert (start.called, full.call_count) == (tried, 2)

"""The time limit on symbolic work, wherever its alarm lands."""

import contextlib
import importlib
import sys
import threading
import time

import pytest

from cmpc.compiler.symbolic.budget import OutOfTime, within


def dawdle():
    for _ in range(2000):
        time.sleep(0.01)


def test_an_inner_time_limit_does_not_swallow_an_outer_one():
    def stubborn():
        while True:
            try:
                within(60, dawdle)
            except OutOfTime:
                pytest.fail("the inner limit took the alarm")

    with pytest.raises(OutOfTime):
        within(0.05, stubborn)


def test_an_outer_limit_goes_on_after_an_inner_one_has_passed():
    def work():
        with pytest.raises(OutOfTime):
            within(0.01, dawdle)
        return within(60, lambda: 7)

    assert within(60, work) == 7


def test_an_alarm_that_is_swallowed_rings_again():
    finished = []

    def work():
        with contextlib.suppress(BaseException):
            dawdle()
        finished.append(dawdle())

    with pytest.raises(OutOfTime):
        within(0.01, work)
    assert not finished


@pytest.mark.parametrize("afterwards", [lambda: 1, lambda: 1 / 0], ids=["a result", "another error"])
def test_nothing_that_follows_an_alarm_is_trusted(afterwards):
    def work():
        with contextlib.suppress(BaseException):
            dawdle()
        return afterwards()

    with pytest.raises(OutOfTime):
        within(0.01, work)


def test_an_error_in_good_time_is_the_works_own():
    with pytest.raises(ZeroDivisionError):
        within(60, lambda: 1 / 0)


def test_an_import_is_not_broken_off(tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text("import time\ntime.sleep(0.5)\nIS_WHOLE = True\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(OutOfTime):
        within(0.2, lambda: (importlib.import_module("slow_to_import"), dawdle()))
    assert sys.modules.pop("slow_to_import").IS_WHOLE


def test_an_alarm_amid_the_start_and_end_of_inner_limits_leaves_nothing_behind():
    def churn():
        while True:
            with contextlib.suppress(OutOfTime):
                within(0, int)

    before = set(threading.enumerate())
    for _ in range(20):
        with pytest.raises(OutOfTime):
            within(0.001, churn)
    assert set(threading.enumerate()) <= before

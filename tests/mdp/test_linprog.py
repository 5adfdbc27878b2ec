import _thread
import threading

import pytest

from aoi_gym import _linprog


def test_an_interrupt_does_not_wait_for_the_solver(monkeypatch):
    released, finished = threading.Event(), threading.Event()

    def solver():
        try:
            _thread.interrupt_main()
            released.wait(60)
        finally:
            finished.set()

    monkeypatch.setattr(_linprog.optimize, "linprog", solver)
    with pytest.raises(KeyboardInterrupt):
        _linprog.linprog()
    assert not finished.is_set()
    released.set()


def test_the_solvers_own_error_reaches_the_caller():
    with pytest.raises(ValueError, match="A_ub"):
        _linprog.linprog([1, 1], [[1]], [1])

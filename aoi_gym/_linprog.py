"""Linear programs that yield to Ctrl-C."""

import threading
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

from scipy import optimize, sparse

from aoi_gym._problem import Floats


class Rows(NamedTuple):
    """`matrix @ amounts <= levels`, over the sums of all blocks' amounts in turn."""

    matrix: sparse.csr_array
    levels: Floats
    exact: Any  # Which rows must hold with equality.


def linprog(*arguments: Any, **options: Any) -> Any:
    """SciPy's `linprog`. HiGHS heeds no signal, so it runs in a thread that can be left behind."""
    answer: Future[Any] = Future()

    def solve() -> None:
        try:
            answer.set_result(optimize.linprog(*arguments, **options))
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=solve, daemon=True).start()
    while not wait([answer], timeout=0.2).done:  # On Windows only a timed wait is interrupted.
        pass
    return answer.result()

"""The library in somebody else's process: threads, forks, signal handlers and a failing LAPACK."""

import signal
import subprocess
import sys
from concurrent.futures import Executor, Future
from functools import partial
from pathlib import Path

import networkx
import numpy as np
import pandas as pd
import pyscipopt
import pytest

import causal_frontend as cf
import credalnet
from credalnet import linalg
from credalnet.local import gauss_newton
from credalnet.tables import labelled, read_table

THREADS = """
import os, threading, warnings
import numpy as np
from credalnet.backend import Deadline, Polytope, Programme
from credalnet.compound.reduction import Reduced
from credalnet.compound.scip import Scip

programme, found, together = Programme(), [], threading.Barrier(66)
a, b, _ = programme.linear(Polytope(np.ones((1, 3)), np.ones(1), np.ones(1)), np.eye(3))
reduced = Reduced(programme, [a * b], [], Deadline(None))

def solve(wait):
    scip = Scip(reduced, reduced.block_of(0), {}, 0, Deadline(None), lifted=False)
    scip.maximise(a * b, 0.01)
    wait()
    while not scip.finished:
        scip.run(Deadline(None))
    found.append(scip.bound)

def on_threads(count, wait):
    threads = [threading.Thread(target=solve, args=[wait]) for _ in range(count)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]

solve(int)
on_threads(66, together.wait)
assert len(found) == 67 and all(0.249 < bound < 0.261 for bound in found), found
warnings.simplefilter("ignore")
if hasattr(os, "fork"):
    if not os.fork():
        on_threads(1, int)
        os._exit(len(found) - 68)
    assert os.wait()[1] == 0
"""
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGUSR1")


def case_control():
    table = pd.DataFrame({"X": [0, 0, 1, 1], "Y": [0, 1, 0, 1], "n": [60, 25, 40, 75]})
    assume = ["P(Y=1) >= 0.02", "P(Y=1) <= 0.1"]
    return cf.Study("X -> Y -> S; S [selected]", table, count="n", assume=assume)


def test_more_threads_than_scip_can_number_and_then_a_fork():
    done = subprocess.run(
        [sys.executable, "-c", THREADS], capture_output=True, cwd=Path(__file__).parent.parent, timeout=200
    )
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.fixture(params=[TimeoutError("mine"), OSError(5, "mine"), RuntimeError("mine"), Exception("mine")])
def alarm(request):
    """A function that sets off the caller's handler, and the exception that the handler raises."""

    def handler(error, *_):
        raise error

    before = signal.signal(signal.SIGUSR1, partial(handler, request.param))
    yield (lambda *_, **__: signal.raise_signal(signal.SIGUSR1)), request.param
    signal.signal(signal.SIGUSR1, before)


@posix
@pytest.mark.parametrize("place", ["scip", "table", "network", "gml", "executor"])
def test_the_exception_of_a_signal_handler_reaches_the_caller(alarm, place, monkeypatch, tmp_path):
    ring, error = alarm
    frame, path = pd.DataFrame({"X": [0, 1, 1], "Y": [0, 1, 0]}), tmp_path / "file"

    class Stalled(Executor):
        def submit(self, *_):
            future = Future()
            monkeypatch.setattr("threading.Condition.wait", ring)
            return future

    with pytest.raises(type(error)) as caught:
        if place == "scip":
            monkeypatch.setattr(pyscipopt, "Model", type("Model", (pyscipopt.Model,), {"optimize": ring}))
            case_control().bounds("ATE(X, Y)")
        elif place == "table":
            frame.to_stata(path)
            monkeypatch.setattr(labelled, "read_stata", ring)
            read_table(path, ["X"])
        elif place == "network":
            path.write_text("{}")
            monkeypatch.setattr("credalnet.files.text.require_at_most", ring)
            credalnet.read(path)
        elif place == "gml":
            path.with_suffix(".gml").write_text("graph [ directed 1 ]")
            monkeypatch.setattr(networkx, "parse_gml", ring)
            cf.Study(path.with_suffix(".gml"), frame)
        else:
            cf.bounds("X -> Y", frame, "PNS(X, Y)", method="emcc", executor=Stalled(), time_limit=2)
    monkeypatch.undo()
    assert caught.value is error


def test_a_singular_matrix_is_a_numerical_error():
    with pytest.raises(credalnet.NumericalError, match="Singular"):
        linalg.inv(np.ones((2, 2)))
    with pytest.raises(credalnet.NumericalError):
        linalg.nnls(np.full((2, 2), np.nan), np.ones(2))


def test_a_singular_system_stops_only_its_own_run():
    systems = np.array([2 * np.eye(2), np.ones((2, 2))])
    assert gauss_newton._solved(systems, np.ones((2, 2, 1)))[..., 0].tolist() == [[0.5, 0.5], [0, 0]]


def test_searches_do_without_lapack(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("did not converge")

    for name in ("svd", "inv", "solve", "lstsq", "pinv", "qr"):
        monkeypatch.setattr(np.linalg, name, fail)
    # Tian and Pearl: PNS lies between p1 - p0 and min(p1, 1 - p0).
    table = pd.DataFrame({"X": [0, 0, 1, 1], "Y": [0, 1, 0, 1], "n": [80, 20, 30, 70]})
    for method in ("auto", "vertex", "branch"):
        found = cf.bounds("X -> Y", table, "PNS(X, Y)", count="n", method=method)
        assert (found.lower, found.upper) == pytest.approx((0.5, 0.7))
    # The odds ratio is 4.5, and the risks follow from the prevalence by Bayes' rule.
    effects = [0.75 * p / (0.4 + 0.35 * p) - 0.25 * p / (0.6 - 0.35 * p) for p in (0.02, 0.1)]
    found = case_control().bounds("ATE(X, Y)")
    assert [found.lower, found.upper] == pytest.approx(effects, abs=1e-6)

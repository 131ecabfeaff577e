"""Threads, processes and a Dask cluster give the results of one process."""

import multiprocessing
import os
import pickle
import signal
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from pytest import approx

import causal_frontend as cf
from causal_frontend.routes.batch import local_workers
from credalnet import DataWarning, ImpossibleEvidenceError
from tests.studies import DRUG_FILE, DRUG_GRAPH, DRUG_PNS, Command

QUERIES = ["PNS(X, Y)", "PN(Z, Y)", "ATE(X, Y)", "PNS(X, Y)", "NDE(Z, Y, X)"]


@pytest.fixture(scope="module")
def client():
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, scheduler_kwargs=scheduler, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client").get_executor()
    elif request.param == "threads":
        with ThreadPoolExecutor(3) as pool:
            yield pool
    else:
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool


def drug(**options):
    return cf.Study(DRUG_GRAPH, DRUG_FILE, count="n", **options)


def assert_same(shared, alone):
    assert len(shared) == len(alone)
    for one, other in zip(shared, alone, strict=True):
        assert (one.query, one.status, one.method) == (other.query, other.status, other.method)
        assert (one.lower, one.upper, *one.outer) == approx(
            (other.lower, other.upper, *other.outer), abs=1e-9
        )
        assert one.notes == other.notes


@pytest.mark.parametrize("options", [{}, {"confidence": 0.9}, {"method": "approxlp", "seed": 3}])
@pytest.mark.filterwarnings("ignore::credalnet.InexactWarning")
def test_a_batch(executor, options):
    shared = drug().batch(QUERIES, executor=executor, **options)
    assert_same(shared, [drug().bounds(query, **options) for query in QUERIES])
    plain = shared[0].plain or shared[0]
    assert [plain.lower, plain.upper] == approx(DRUG_PNS)


def test_witnesses_and_explanations_come_back(executor):
    for each in drug().rank_causes("Y", executor=executor):
        assert (each.argmin.value(each.query), each.argmax.value(each.query)) == approx(
            (each.lower, each.upper)
        )
        assert "helped" in each.explain()


def test_a_refit_warns_the_caller(executor):
    results = []
    for where in (executor, None):
        with warnings.catch_warnings(record=True, action="always") as caught:
            study = drug(assume="monotone(X, Y)", on_incompatible="nearest")
            results.append(study.batch(QUERIES[:3], executor=where))
        assert [each.category for each in caught if "refitted" in str(each.message)] == [DataWarning] * 3
    assert_same(*results)


def test_a_refutation_keeps_its_figures_between_processes():
    with pytest.raises(cf.IncompatibleDataError) as caught, ThreadPoolExecutor(2) as pool:
        drug(assume="monotone(X, Y)").batch(QUERIES[:2], executor=pool)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), vars(copy)) == (str(caught.value), vars(caught.value)) and copy.component == ("Y",)


def test_an_error_keeps_its_kind_and_names_its_query(executor):
    untreated = cf.Study("X -> Y", pd.DataFrame({"X": [0, 0], "Y": [0, 1]}))
    with pytest.raises(ImpossibleEvidenceError, match=r"in the query 'PN\(X, Y\)'"):
        untreated.batch(["P(Y=1)", "PN(X, Y)"], executor=executor)


def test_the_cluster_does_the_work(client):
    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = executed()
    drug().batch(["P(X=0)", "P(Y=0)", "P(Z=0)"], executor=client.get_executor())
    assert executed() >= before + 3


def test_what_is_not_an_executor(client):
    with pytest.raises(cf.InputError, match=r"client\.get_executor\(\)"):
        drug().batch(QUERIES, executor=client)
    with pytest.raises(cf.InputError, match="not int"):
        drug().batch(QUERIES, executor=4)


def test_jobs(tmp_path, monkeypatch, capsys):
    run, others = Command(tmp_path, monkeypatch, capsys), set(multiprocessing.active_children())
    assert run("DRUG --rank Y --explain --jobs 2") == run("DRUG --rank Y --explain")
    assert set(multiprocessing.active_children()) <= others


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_workers_leave_an_interruption_to_their_parent_and_end_with_it(capfd):
    others = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), local_workers(2) as pool:
        first = pool.submit(os.getpid)
        (worker,) = set(multiprocessing.active_children()) - others
        os.kill(worker.pid, signal.SIGINT)  # while it starts
        assert first.result() == worker.pid
        pool.submit(signal.pause)
        raise KeyboardInterrupt
    assert not worker.is_alive() and capfd.readouterr().err == ""

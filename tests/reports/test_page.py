"""The HTML report: what it says, how it is written, and what a real browser makes of it."""

import html
import http.server
import json
import os
import re
import shlex
import shutil
import subprocess
import threading
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import causal_frontend as cf
from causal_frontend.language.query import quote_name, quote_state
from causal_frontend.reports.page import sections
from tests.studies import BOW, DRUG_PNS, Command

HARMED = "P(Y(X=1)=0, Y(X=0)=1) <= t"
SCRIPT, IMAGE = "<script>window.ran=1</script>", '"></text></svg><img src=/leak onerror=window.ran=1>'
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    Path(tmp_path, "gaps.csv").write_text("X,Y,n\n1,1,54\n1,0,6\n0,1,14\n0,0,26\n,1,7\n")
    return Command(tmp_path, monkeypatch, capsys)


def read(path):
    """The text of each section, by its heading."""

    def text(markup):
        parts, parser = [], HTMLParser()
        parser.handle_data = parts.append
        parser.feed(markup)
        return " ".join(" ".join(parts).split())

    found = re.findall(r"(?s)<section><h2>(.*?)</h2>(.*?)</section>", Path(path).read_text(encoding="utf-8"))
    return {name: text(body) for name, body in found}


def recipe(path):
    return html.unescape(re.findall(r"(?s)<pre>(.*?)</pre>", Path(path).read_text(encoding="utf-8"))[-1])


def test_what_the_page_says(run):
    assumed = "--assume 'monotone(X, Y)' --assume 'PNS(X, Y) <= 0.4'"
    assert run(f"'{BOW}' gaps.csv 'ATE(X, Y)' --count n --drop-missing {assumed} --report a.html")[0] == 0
    page = read("a.html")
    assert page["Conclusion"].startswith("The average effect of X=1 on Y=1 lies between 0 and 0.4")
    assert "complete cases" in page["Methods"] and "are sharp" in page["Methods"]
    assert "Average effect of X=1 on Y=1" in page["Answer"] and "[0, 0.4] exact" in page["Answer"]
    assert page["Graph"].startswith("X Y U1") and "100 individuals" in page["Data"]
    assert all(re.search(r"(?i)dropped .*\b7\b", page[name]) for name in ("Notes", "Data"))
    # Manski's interval has width 1, and monotonicity cuts off its negative part.
    assert re.findall(r"(None|Only \d|All) (\[.*?\]) exact ?([\d.]+%)?", page["Assumptions"]) == [
        ("None", "[-0.2, 0.8]", ""),
        ("Only 1", "[0, 0.8]", "20%"),
        ("Only 2", "[-0.2, 0.4]", "40%"),
        ("All", "[0, 0.4]", "60%"),
    ]


def test_the_command_on_the_page_makes_it_again(run):
    run(f"DRUG 'PNS(X, Y)' --formula --sensitivity '{HARMED}' 0 0.2 --breakdown 0.01 --report 'a b.html'")
    first, page = Path("a b.html").read_text(), read("a b.html")
    assert f"{DRUG_PNS[1]:.6g} (binds)" in page["Formulas"]
    assert "first hold 0.01 at t = 0.108796" in page["Sensitivity"] and "refuted" in page["Sensitivity"]
    name, *arguments = shlex.split(recipe("a b.html"))
    os.remove("a b.html")
    assert name == "causal-bounds" and run(shlex.join(arguments))[0] == 0
    assert Path("a b.html").read_text() == first


def test_the_program_on_the_page_makes_it_again(run):
    trial = cf.Experiment(Path("trial.csv"), ["X"], count="n")
    study = cf.Study(BOW, "survey.csv", count="n", experiments=[trial], states={"X": 2})
    results = study.report("a.html", ["PN(X, Y)", "PS(X, Y)"], confidence=0.9, sensitivity=(HARMED, 0.5, 1))
    assert [each.confidence for each in results] == [0.9, 0.9]
    assert "Experiment that set X: 2,000 individuals" in read("a.html")["Data"]
    first, program = Path("a.html").read_text(), recipe("a.html")
    os.remove("a.html")
    exec(program, {})
    assert Path("a.html").read_text() == first


def test_a_cohort_shows_its_own_columns(run):
    random = np.random.default_rng(0)
    age, x = np.tile(np.arange(20, 70), 4), random.integers(2, size=200)
    table = pd.DataFrame(
        {"age": age, "sex": list("fm") * 100, "X": x, "Y": age / 10 + x + random.random(200)}
    )
    table.to_csv("cohort.csv", index=False)
    line = "'X -> Y' cohort.csv 'ATE(X, Y)' --covariates age,sex"
    assert run(f"{line} --report a.html")[0] == 0
    page = read("a.html")
    assert "estimated" in page["Answer"] and page["Graph"].startswith("2 covariates X Y")
    assert "200 individuals" in page["Data"] and "sex=m" in page["Covariates"]
    assert f"Y {table.Y.min():.4g} to {table.Y.max():.4g}" in page["Data"]
    # A query that sets nothing has no arms.
    assert run("'X -> Y' cohort.csv 'E(Y)' --covariates age,sex --report a.html")[0] == 0
    assert "age 20 to 69, mean 44.5 sex f (100), m (100)" in read("a.html")["Data"]
    assert "the study has covariates" in run(f"{line} --formula")[2]


def test_gaps_and_what_was_not_measured(run):
    flags = "--count n --keep-missing --states D=0,1 --report a.html"
    assert run(f"'X -> Y -> D; D [latent]' gaps.csv 'P(X=1)' {flags}")[0] == 0
    assert "missing 1 7" in read("a.html")["Data"] and "D was not measured" in read("a.html")["Graph"]


def test_a_page_is_replaced_only_by_a_whole_one(run, monkeypatch):
    Path("a.html").write_text("old")
    before = set(os.listdir())
    assert run("DRUG 'PNS(X, Nobody)' --report a.html")[0] == 2

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(sections, "methods", interrupt)
    assert run("DRUG 'PNS(X, Y)' --report a.html")[0] == 130
    assert Path("a.html").read_text() == "old" and set(os.listdir()) == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--report survey.csv", "end its name in .html"),
        ("--report nowhere/a.html", "a folder that exists"),
        ("--breakdown 0", "goes with --sensitivity"),
        (f"--sensitivity '{HARMED}' 0 lots", "'lots' is not a finite number"),
        (f"--sensitivity '{HARMED}' 0 1 --sensitivity '{HARMED}' 0 2", "the same START and STOP"),
        ("--formula --csv -", "takes the whole output"),
    ],
)
def test_bad_flags(run, flags, message):
    status, out, err = run(f"DRUG 'PNS(X, Y)' {flags}")
    assert (status, out) == (2, "") and message in err


def test_formulas_and_curves_in_the_other_outputs(run):
    line = f"DRUG 'PNS(X, Y)' --sensitivity '{HARMED}' -1e-1 0.2 --breakdown 0.01"
    (answer,) = run.json(f"{line} --formula --csv a.csv --plot a.svg")
    assert answer["formula"]["binding"][0] == ["0"] and len(answer["formula"]["upper"]) == 4
    assert answer["sensitivity"]["breakdown"] == pytest.approx(0.108796, abs=1e-6)
    assert pd.read_csv("a.csv").t.tolist() == pytest.approx(
        [row["t"] for row in answer["sensitivity"]["curve"]]
    )
    assert "breakdown at t = 0.108796" in Path("a.svg").read_text()
    assert r"\min \left\{" in run("DRUG 'PNS(X, Y)' --latex")[1]
    assert run("DRUG --rank Y --measure ATE --formula")[1].count("Formula for") == 2


# Opens pages in frames, and writes down what the browser made of each.
HARNESS = """<body><script>
onload = () => document.body.textContent = JSON.stringify(Array.from(frames, frame => ({
  text: frame.document.body.innerText,
  labels: Array.from(frame.document.querySelectorAll("svg text"), label => label.textContent).join(""),
  ran: Boolean(frame.ran),
  active: frame.document.querySelectorAll("script, img, iframe, object, a, form").length,
  requests: frame.performance.getEntriesByType("resource").length,
})))
</script><iframe src=/report></iframe><iframe src=/unguarded></iframe><iframe src=/control></iframe>"""


def memory_is_capped():
    if os.name != "posix":
        return False
    import resource

    return resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the path")
@pytest.mark.skipif(memory_is_capped(), reason="Chromium cannot start under a limit on virtual memory")
@pytest.mark.filterwarnings("ignore:dropped")
def test_in_a_browser(tmp_path):
    table = pd.DataFrame(
        {SCRIPT: [1, 1, 0, 0, None], "Y": [IMAGE, "b", IMAGE, "b", "b"], "n": [54, 6, 14, 26, 7]}
    )
    x, y = quote_name(SCRIPT), quote_state(IMAGE)
    harmed = f"P(Y({x}=1)=b, Y({x}=0)={y}) <= "
    study = cf.Study(f"{x} -> Y; {x} <-> Y", table, count="n", drop_missing=True, assume=f"{harmed}0.1")
    study.report(tmp_path / "a.html", f"ATE({x}, Y={y})", formula=True, sensitivity=(f"{harmed}t", 0, 0.1))
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    # Without its policy, the page rests on escaping alone. The control shows that the checks can fail.
    unguarded, policies = re.subn(r'<meta http-equiv="Content-Security-Policy"[^>]*>', "", page)
    pages = {"/": HARNESS, "/report": page, "/unguarded": unguarded, "/control": f"{SCRIPT}<img src=/seen>"}
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(pages.get(self.path, "").encode())

        def log_message(self, *_):
            pass

    flags = (
        "headless dump-dom disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    )
    flags += " disable-component-update" + " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    command.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            address = f"http://127.0.0.1:{server.server_port}/"
            shown = subprocess.run([*command, address], capture_output=True, check=True, timeout=120).stdout
        finally:
            server.shutdown()
    *reports, control = json.loads(html.unescape(re.search("(?s)<body>(.*)</body>", shown.decode())[1]))
    assert policies == 1 and control["ran"] and control["active"] and control["requests"]
    assert set(asked) - {"/favicon.ico"} == {*pages, "/seen"}
    for report in reports:
        assert (report["ran"], report["active"], report["requests"]) == (False, 0, 0)
        assert (
            f"Average effect of {SCRIPT}=1 on Y={IMAGE}" in report["text"] and "[-0.1, 0.8]" in report["text"]
        )
        assert SCRIPT in report["labels"]

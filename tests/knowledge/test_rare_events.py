"""Conditions magnify rounding, and empty cells pass for certainties. Neither may change an answer."""

import itertools

import numpy as np
import pytest

import causal_frontend as cf
from credalnet import ImpossibleEvidenceError, NumericalError, plot
from tests.published import CONFOUNDED, INSTRUMENT, ends, table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("graph", "data", "query", "assumption"),
    [
        # Each cell is commoner in the arm where only defiers could make it so, and the best fit pools them.
        (
            INSTRUMENT,
            table("ZXY", [54, 45, 80, 70, 32, 21, 23, 20]),
            "ATE(X, Y | X(Z=1)=1, X(Z=0)=0)",
            "Z, X",
        ),
        ("X -> Y", table("XY", [27, 92, 85, 56]), "P(X=1 | Y(X=1)=1, Y(X=0)=0)", "X, Y"),
        # A tie leaves the best fit on a face that its gradient does not press it against.
        ("Z -> Y; X -> Y", table("ZXY", [3, 7, 6, 4, 5, 5, 5, 5]), "P(Z=1 | Y(X=1)=1, Y(X=0)=0)", "X, Y"),
    ],
)
def test_a_refit_leaves_nobody_of_a_type_that_it_rules_out(graph, data, query, assumption):
    with pytest.raises(ImpossibleEvidenceError):
        cf.bounds(graph, data, query, count="n", assume=f"monotone({assumption})", on_incompatible="nearest")


@pytest.mark.parametrize(
    "truism", ["P(W=1 | X=1, Y(X=0)=1) <= 0.7", "0.1 * P(Y(X=0)=1) + 0.2 * P(Y(X=0)=1) <= 0.3 * P(Y(X=0)=1)"]
)
def test_an_assumption_that_every_model_meets_changes_nothing(truism):
    data = table("WXY", np.kron([3, 7], [3, 2, 1, 4]))
    found = cf.bounds(f"W; {CONFOUNDED}", data, "P(Y(X=0)=1 | X=1)", count="n", assume=truism)
    assert ends(found) == pytest.approx((0, 1))


def test_a_statement_that_the_data_meet_with_no_room_to_spare_is_no_contradiction():
    data = table("WXY", np.kron([1, 2], [0, 3, 0, 4]))
    model = cf.CausalModel.from_equations(
        {"U": 2, "V": 2, "W": 2, "X": 2, "Y": 2}, {"W": lambda U: U, "X": lambda V: V, "Y": lambda: 1}
    )
    statement = "P(W=0) - P(Y(X=1)=1) = -0.666666666666667"
    assert ends(cf.bounds(model, data, "P(Y=1)", count="n", assume=statement)) == pytest.approx((1, 1))


def independent(rarity):
    return table(
        "ABC", [a * b * c for a, b, c in itertools.product([rarity - 1, 1], [3, 1], [rarity - 1, 1])]
    )


def test_emcc_keeps_rare_events():
    found = cf.bounds("A <-> B <-> C", independent(40_000), "P(C=1 | A=1)", count="n", runs=8)
    assert ends(found) == pytest.approx((1 / 40_000, 1 / 40_000), rel=1e-4)


def test_emcc_reports_only_what_its_witnesses_give():
    query = "P(B=1 | A=1, C(A=0)=1)"
    found = cf.bounds("A <-> B <-> C; A -> C", independent(1000), query, count="n", runs=8, time_limit=3)
    assert found.outer[0] <= found.lower <= found.upper <= found.outer[1]
    values = found.argmin.value(query), found.argmax.value(query)
    assert values == pytest.approx((found.lower, found.upper), abs=1e-6)


def test_a_condition_below_the_resolution_is_refused():
    def necessity(size):
        return cf.bounds("X -> Y", table("XY", [1, size, size, 3]), "PN(X, Y)", count="n")

    assert ends(necessity(10**8)) == pytest.approx((0, 1 / 3), abs=1e-6)
    with pytest.raises(NumericalError, match="cannot resolve"):
        necessity(10**11)
    with pytest.raises(NumericalError, match="too rare"):
        cf.bounds("A <-> B <-> C", independent(10**6), "P(B=1 | A=1, C=1)", count="n", runs=8)


def test_with_confidence_an_empty_cell_refutes_nothing():
    survey = table("ABCD", [5] * 8 + [0, 0, 0, 0, 1, 1, 1, 2])
    trial = cf.Experiment(table("ABD", [0, 0, 0, 0, 1, 0, 9, 10]), "A", count="n")
    study = cf.Study("A -> B; B <-> C; C -> D", survey, count="n", experiments=trial)
    with pytest.raises(cf.IncompatibleDataError, match="taken as certain") as caught:
        study.bounds("PNS(C, D)")
    assert caught.value.p_value is None
    found = study.bounds("PNS(C, D)", confidence=0.95)
    assert found.plain is None and found.notes[0].startswith("There are no plain bounds")
    assert found.lower == 0 and 0.5 < found.upper < 1


def test_with_confidence_an_unseen_condition_is_unknown():
    found = cf.bounds(
        "Z -> Y; X -> Y", table("ZXY", [5] * 4 + [0] * 4), "ATE(X, Y | Z=1)", count="n", confidence=0.9
    )
    assert ends(found) == pytest.approx((-1, 1)) and found.to_dict()["plain"] is None
    from matplotlib.figure import Figure

    legend = plot.intervals(found, ax=Figure().add_subplot()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["90% confidence"]

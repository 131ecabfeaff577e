import pytest

from credalnet import InputError, TimeLimitError, TooLargeError
from credalnet.limits import Deadline, require_at_most
from credalnet.names import unknown


def test_a_size_past_its_limit_is_refused_with_both_numbers():
    require_at_most(1000, 1000, "the number of states", "bin it")
    with pytest.raises(TooLargeError, match="is 1,001, and the limit is 1,000; bin it"):
        require_at_most(1001, 1000, "the number of states", "bin it")
    with pytest.raises(TooLargeError, match=r"about 10\^400"):
        require_at_most(10**400, 1000, "the number of states", "bin it")


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), "10"])
def test_a_time_limit_must_be_positive(seconds):
    with pytest.raises(InputError, match="positive"):
        Deadline(seconds)


def test_a_passed_deadline_says_what_was_under_way():
    Deadline(None).check("reading")
    with pytest.raises(TimeLimitError, match="while reading"):
        Deadline(1e-12).check("reading")


def test_an_unknown_name_suggests_the_nearest():
    assert "did you mean 'Smoker'" in str(unknown("variable", "smokr", ["Asia", "Smoker"]))
    assert "the choices are 0, 1" in str(unknown("state", "high", [0, 1]))

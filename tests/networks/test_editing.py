"""Reading a table back, and new networks with other tables."""

import numpy as np
import pytest

from credalnet import CredalNetwork, InputError
from tests.oracles import assert_member
from tests.random_networks import awkward_network


def lawn():
    network = CredalNetwork()
    network.add("Rain", ["yes", "no"], table=[0.2, 0.8])
    network.add("Wet", ["yes", "no"], parents=["Rain"], table=[[0.9, 0.1], [0.1, 0.9]])
    network.add("Hose", ["on", "off"], table=[0.5, 0.5])
    return network


def ends(network):
    found = network.bounds({"Wet": "yes"})
    return pytest.approx((found.lower, found.upper))


def test_only_some_tables_are_contaminated():
    network = lawn()
    assert ends(network.contaminated(0.1, variables=["Wet"])) == (0.234, 0.334)
    assert ends(network.contaminated(0.1, "Rain")) == (0.244, 0.324)
    assert ends(network.contaminated(0.1, [])) == ends(network).expected == pytest.approx((0.26, 0.26))
    with pytest.raises(InputError, match="did you mean 'Wet'"):
        network.contaminated(0.1, ["wet"])


def test_a_table_is_replaced_in_a_copy():
    network = lawn()
    wider = network.replaced("Rain", lower=[0.2, 0.7], upper=[0.3, 0.8])
    wider.add("Slip", 2, parents=["Wet"], table=[[0.5, 0.5], [0, 1]])
    network.table("Rain")[:] = 0
    assert (ends(wider), ends(network)) == ((0.26, 0.34), (0.26, 0.26))
    assert network.variables == ("Rain", "Wet", "Hose")
    with pytest.raises(InputError, match="use intervals"):
        wider.table("Rain")
    moved = network.replaced("Rain", ["much", "little"], parents=["Hose"], table=[[1, 0], [0.5, 0.5]])
    assert moved.variables == ("Hose", "Rain", "Wet") and ends(moved) == (0.7, 0.7)
    assert list(moved.sets("Wet")) == [("much",), ("little",)]
    with pytest.raises(InputError, match="cycle"):
        network.replaced("Rain", parents=["Wet"], table=np.eye(2))
    with pytest.raises(InputError, match="must keep its 2 states"):
        network.replaced("Rain", 3, table=[0.2, 0.3, 0.5])
    with pytest.raises(InputError, match="exactly one of"):
        network.replaced("Rain")


@pytest.mark.parametrize("seed", range(12))
def test_intervals_and_contamination_follow_the_vertices(seed):
    network = awkward_network(np.random.default_rng(seed))
    separate = [name for name in network.variables if not network.is_extensive(name)]
    wider = network.contaminated(0.25, separate)
    for name in separate:
        points = [row.vertices for row in network.sets(name).values()]
        least, most = (np.array([end(row, axis=0) for row in points]) for end in (np.min, np.max))
        assert np.reshape(network.intervals(name), (2, *least.shape)) == pytest.approx(
            np.array([least, most])
        )
        expected = np.array([0.75 * least + 0.25 * (least.shape[1] == 1), 0.75 * most + 0.25])
        assert np.reshape(wider.intervals(name), expected.shape) == pytest.approx(expected)
    assert_member(wider, network.bounds({0: 0}).argmin)

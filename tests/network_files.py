"""What the tests of network files share."""

from pathlib import Path

import numpy as np
import pytest

import credalnet

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
VERSION_1 = Path(__file__).parent / "data" / "network-version-1.json"


def read(folder, content, **options):
    path = folder / "net"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return credalnet.read(path, **options)


def refusal(folder, content, **options):
    with pytest.raises(credalnet.InputError) as caught:
        read(folder, content, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def corners(credal_set):
    return sorted(np.round(credal_set.vertices, 9).tolist())


def described(network):
    """Everything that a separately specified network means, whatever the form of its sets."""
    return {
        name: (
            network.states(name),
            network.parents(name),
            {given: corners(row) for given, row in network.sets(name).items()},
        )
        for name in network.variables
    }


def first_probabilities(network, name):
    return {given: row.vertices[0, 0] for given, row in network.sets(name).items()}

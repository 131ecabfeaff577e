"""Network files."""

from credalnet.files.text import FilePath, path_text, read_text
from credalnet.files.uai import BLOCK_ORDERS, read_uai
from credalnet.names import unknown
from credalnet.network import CredalNetwork


def read(path: FilePath, *, block_order: str = "crema") -> CredalNetwork:
    """The network in a UAI file."""
    if block_order not in BLOCK_ORDERS:
        raise unknown("block order", block_order, BLOCK_ORDERS)
    return read_uai(path_text(path), read_text(path), block_order)

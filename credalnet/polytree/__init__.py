"""2U: exact inference in binary polytrees with separately specified sets, in linear time.

E. Fagiuoli and M. Zaffalon, "2U: an exact interval propagation algorithm for polytrees with binary
variables", Artificial Intelligence 106 (1998).
"""

from credalnet.polytree.forest import UnfitError
from credalnet.polytree.two_u import TwoU

__all__ = ["TwoU", "UnfitError"]

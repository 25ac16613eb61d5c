"""What a UAV decides: the built-in methods, and the base for your own."""

from policies.base import Policy
from policies.loading import make
from policies.pilot import Packet, Pilot
from policies.registry import METHODS
from policies.view import View

__all__ = ["Packet", "Pilot", "Policy", "View", "make", "names"]


def names() -> list[str]:
    """The names of the built-in methods."""
    return list(METHODS)

"""The centralised, clairvoyant plan that completes the most weight, with a bound on any plan."""

from policies.optimum.policy import Optimum

__all__ = ["Optimum"]

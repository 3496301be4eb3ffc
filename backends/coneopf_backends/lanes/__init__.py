"""An interior-point method that solves several samples at once, one in each SIMD lane."""

from coneopf_backends.lanes.adapter import LanesBackend

__all__ = ["LanesBackend"]

"""The answer to one solve."""

from coneopf.solution.solution import Solution as Solution

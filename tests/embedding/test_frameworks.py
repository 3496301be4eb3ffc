"""The manual's PyTorch and JAX functions pass their own frameworks' checks of gradients."""

import re
from pathlib import Path

import numpy as np
import pytest

import coneopf as co

NET = co.read("demo")
LOADS = NET["bus.pd"] * np.array([[0.85], [0.95]]) + 1.0


def from_manual(framework):
    manual = (Path(__file__).parents[2] / "docs" / "embedding.md").read_text("utf-8")
    namespace = {"co": co, "np": np, "net": NET}
    exec(re.search(rf"^import {framework}\n.*?(?=^```)", manual, re.M | re.S)[0], namespace)
    return namespace["dispatch"]


def test_pytorch():
    torch = pytest.importorskip("torch")
    loads = torch.tensor(LOADS, requires_grad=True)
    assert torch.autograd.gradcheck(from_manual("torch"), loads, eps=0.05, atol=1e-3)


def test_jax():
    jax = pytest.importorskip("jax")
    dispatch, step = from_manual("jax"), 0.05 * np.random.default_rng(0).normal(size=LOADS.shape)

    def loss(loads):
        return (dispatch(loads) ** 2).sum()

    change = (loss(LOADS + step) - loss(LOADS - step)) / 2
    assert float((jax.grad(loss)(LOADS) * step).sum()) == pytest.approx(float(change), rel=1e-3)

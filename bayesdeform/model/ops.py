"""The compiled likelihood and warp as PyTensor operations, with their analytic gradients."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

from ..warps.stack import forward, pull_back
from .density import likelihood
from .problem import Problem


class _ProblemOp(Op):
    """An operation whose work is done by compiled code that holds the data."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem


class LogLikelihood(_ProblemOp):
    """From the parameter vector to the log likelihood and its gradient."""

    def make_node(self, theta: Any) -> Apply:  # type: ignore[override]
        """One vector in; a scalar and a vector out."""
        return Apply(self, [theta], [pt.dscalar(), theta.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        """Evaluate both in one pass."""
        value, gradient = likelihood(
            np.array(inputs[0]), self.problem.geometry, self.problem.summary
        )
        outputs[0][0], outputs[1][0] = np.array(value), gradient

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> list[Any]:
        """Reuse the gradient that came with the value."""
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "Only first derivatives are known.")]
        return [cotangents[0] * outputs[1]]


class WarpStations(_ProblemOp):
    """From the warp's parameters to the stations' images, before any alignment."""

    def make_node(self, parameters: Any) -> Apply:  # type: ignore[override]
        """One vector in; an (n, 2) matrix out."""
        return Apply(self, [parameters], [pt.dmatrix(shape=self.problem.unit.shape)])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        """Apply the warp."""
        outputs[0][0] = self.problem.spec.warp.apply(inputs[0], self.problem.unit)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> list[Any]:
        """Carry a gradient by the images back to the parameters."""
        return [_PullBackStations(self.problem)(inputs[0], cotangents[0])]


class _PullBackStations(_ProblemOp):
    def make_node(self, parameters: Any, cotangent: Any) -> Apply:  # type: ignore[override]
        return Apply(self, [parameters, cotangent], [parameters.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        parameters, cotangent = (np.array(value, order="C") for value in inputs)
        stack, gradient = self.problem.geometry.stack, np.zeros_like(parameters)
        _, tape = forward(stack, parameters, self.problem.unit)
        pull_back(stack, parameters, tape, cotangent, gradient)
        outputs[0][0] = gradient


@numba_funcify.register(_ProblemOp)
def _call_from_numba(op: _ProblemOp, node: Apply, **kwargs: Any) -> Any:
    # PyTensor warns that calling `perform` is slow. Here it only hands over to compiled code.
    with warnings.catch_warnings(action="ignore"):
        return generate_fallback_impl(op, node, **kwargs)

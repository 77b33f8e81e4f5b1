"""The compiled stack of layers as one PyTensor operation, with its gradient as another.

Written out, four layers make a graph that takes Numba minutes to compile. Back ends that cannot
call compiled code are given the written-out formula instead.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import joblib
import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import grad
from pytensor.graph import Apply, Op, graph_replace, node_rewriter, vectorize_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.blockwise import Blockwise

from ..arrays import Array
from ..native.jit import inner
from . import formula
from .stack import Stack, forward, pull_back


# Copies are writable and contiguous, and so of the types for which the stack is already compiled.
@inner
def _images(stack: Stack, parameters: Array, x: Array) -> Array:
    return forward(stack, parameters.copy(), x.copy())[0]


@inner
def _gradients(stack: Stack, parameters: Array, x: Array, d_y: Array) -> tuple[Array, Array]:
    own, d_parameters, d_x = parameters.copy(), np.empty(len(parameters)), d_y.copy()
    pull_back(stack, own, forward(stack, own, x.copy())[1], d_x, d_parameters)
    return d_parameters, d_x


class _StackOp(Op):
    """An operation on a warp's parameters and some points, in compiled and in written-out form."""

    __props__ = ("digest",)
    compiled: ClassVar[Callable[..., Any]]
    shaped_like: ClassVar[tuple[int, ...]]  # for each output, an input

    def __init__(self, stack: Stack) -> None:
        self.stack, self.digest = stack, joblib.hash(stack)

    def __str__(self) -> str:
        return type(self).__name__

    def written_out(self, *inputs: Any) -> list[Any]:
        raise NotImplementedError

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(each).astype("float64") for each in inputs]
        return Apply(self, tensors, [tensors[i].type() for i in self.shaped_like])

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        return [shapes[i] for i in self.shaped_like]

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        found = type(self).compiled(self.stack, *inputs)
        for i, cell in enumerate(output_storage):
            cell[0] = found[i] if isinstance(found, tuple) else found


class Deform(_StackOp):
    """The images of (m, 2) points of the plane or (m, 3) of the sphere, as ``forward`` has them."""

    gufunc_signature = "(p),(m,d)->(m,d)"
    compiled, shaped_like = _images, (1,)

    def written_out(self, *inputs: Any) -> list[Any]:
        """The same, of PyTensor's own operations."""
        return [formula.deform(self.stack, *inputs)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """The gradient, by the compiled code."""
        return DeformGradient(self.stack).make_node(*inputs, *cotangents).outputs


class DeformGradient(_StackOp):
    """From a gradient by the images, those by the parameters and by the points."""

    gufunc_signature = "(p),(m,d),(m,d)->(p),(m,d)"
    compiled, shaped_like = _gradients, (0, 1)

    def written_out(self, *inputs: Any) -> list[Any]:
        """The same, of PyTensor's own operations."""
        return _pull_back(Deform(self.stack), inputs[:2], inputs[2:])

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Second derivatives are seldom wanted, and come from the formula."""
        return _pull_back(self, inputs, cotangents)


def _pull_back(op: _StackOp, inputs: Any, cotangents: Any) -> list[Any]:
    # The real inputs may be constants, or may depend on each other.
    free = [each.type() for each in inputs]
    pairs = zip(op.written_out(*free), cotangents, strict=True)
    known = {y: d for y, d in pairs if isinstance(d.type, pt.TensorType)}
    gradients: Any = grad(None, free, known_grads=known, disconnected_inputs="ignore")
    return graph_replace(gradients, dict(zip(free, inputs, strict=True)), strict=False)


@register_funcify_and_cache_key(_StackOp)
def _for_numba(op: _StackOp, **_: Any) -> tuple[Any, str]:
    function, (basis, turns, axes, origin, bound, link, anisotropic) = type(op).compiled, op.stack

    @numba_njit
    def call(*inputs: Array) -> Any:
        stack = Stack(basis.copy(), turns.copy(), axes.copy(), origin, bound, link, anisotropic)
        return function(stack, *inputs)

    # A compiled function's name holds a digest of the package's source.
    return call, joblib.hash((str(op), op.digest, forward.__qualname__))


@node_rewriter([_StackOp, Blockwise])
def _write_out(fgraph: Any, node: Apply) -> Any:
    op = getattr(node.op, "core_op", node.op)
    if not isinstance(op, _StackOp):
        return None
    if op is node.op:
        return op.written_out(*node.inputs)
    batch = node.op.batch_ndim(node)
    free = [pt.tensor(dtype="float64", shape=each.type.shape[batch:]) for each in node.inputs]
    return vectorize_graph(op.written_out(*free), dict(zip(free, node.inputs, strict=True)))


optdb.register("write_out_warps", in2out(_write_out), "jax", "mlx", position=0.1)

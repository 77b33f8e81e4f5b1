"""Tell PyTensor of a cheaper way to a vector's sum than adding up its entries.

PyMC asks a distribution for each day's log density, and a sampler only ever wants their sum,
which the sample covariance gives at a cost that does not grow with the days.
"""

from collections.abc import Sequence
from typing import Any

from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize


class _WithTotal(Op):
    """Return the first input, whose sum is known to be the second."""

    __props__ = ()
    view_map = {0: [0]}  # noqa: RUF012

    def make_node(self, terms: Any, total: Any) -> Apply:  # type: ignore[override]
        return Apply(self, [terms, total], [terms.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0] = inputs[0]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> list[Any]:
        return [cotangents[0], disconnected_type()]


with_total: Any = _WithTotal()


@register_canonicalize
@node_rewriter([Sum])
def sum_to_known_total(graph: Any, node: Apply) -> list[Any] | None:
    """Replace the sum of the terms by the total."""
    source = node.inputs[0].owner
    if source is not None and source.op == with_total and node.outputs[0].type.ndim == 0:
        return [source.inputs[1]]
    return None


@register_specialize
@node_rewriter([_WithTotal])
def forget_known_total(graph: Any, node: Apply) -> list[Any]:
    """Leave plain tensors for the back end, once every sum has been replaced."""
    return [node.inputs[0]]

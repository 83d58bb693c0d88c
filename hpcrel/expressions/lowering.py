"""Rewrite a graph into the operations that a CPU has."""

import math
from collections import Counter
from collections.abc import Sequence

from hpcrel.expressions.elementary import EXPANSIONS
from hpcrel.expressions.graph import Node, call, constant, is_nan, patch, select
from hpcrel.expressions.traversal import operation_count, rewrite, walk

# Beyond this many elementary functions, compiling a copy of each costs more than calling one saves.
_MOST_INLINED = 48
_FUNCTION_COST = 25


def lower(roots: Sequence[Node]) -> list[Node]:
    """Expand elementary and external functions, minima and maxima."""
    inline = sum(node.op in EXPANSIONS for node in walk(roots)) <= _MOST_INLINED

    def rule(node: Node) -> Node:
        if node.op in EXPANSIONS:
            return EXPANSIONS[node.op](*node.args) if inline else call(node.op, *node.args)
        if node.op in ("min", "max"):
            return extreme(node.op, *node.args)
        if node.op == "external":
            quick = node.data.shortcut(*node.args) if node.data.shortcut else constant(math.nan)
            return patch(quick, is_nan(quick), node.data.function, *node.args)
        return node

    return rewrite(roots, rule)


def extreme(kind: str, a: Node, b: Node) -> Node:
    """Return the "min" or "max" of two values, NaN if either is."""
    return select(is_nan(a), a, select(a < b if kind == "min" else a > b, a, b))


def fusable_products(roots: Sequence[Node]) -> set[Node]:
    """Return the products to fuse into the sum that alone uses them.

    The choice is made here and not by LLVM, so that it does not depend on the CPU or the vector width.
    """
    nodes = walk(roots)
    uses = Counter(arg for node in nodes for arg in node.args)
    fused = set()
    for node in nodes:
        if node.op in ("add", "sub") and node.type == "float":
            for arg in reversed(node.args):
                hoisted = node.free and not arg.free
                if arg.op == "mul" and uses[arg] == 1 and arg.varying == node.varying and not hoisted:
                    fused.add(arg)
                    break
    return fused


def cost(roots: Sequence[Node]) -> int:
    """Return a rough count of the arithmetic for one sample, which depends on the graph alone."""
    heavy = {*EXPANSIONS, "external"}
    return operation_count(roots, lambda node: _FUNCTION_COST if node.op in heavy else int(node.varying))

"""Recognise the linear parts of formulas."""

from collections.abc import Collection, Sequence

from hpcrel.expressions.graph import Buffer, Node, constant, rebuild
from hpcrel.expressions.traversal import walk

_ZERO = constant(0.0)


def is_affine(nodes: Sequence[Node]) -> bool:
    """Say whether the nodes are affine in all that varies between samples. Coefficients may depend on time."""
    degrees: dict[Node, int] = {}
    for node in walk(nodes):
        args = [degrees[arg] for arg in node.args]
        if node.op in ("symbol", "load") or not node.varying:
            degrees[node] = 2 if isinstance(node.data, Buffer) else int(node.varying)
        elif node.op == "mul":
            degrees[node] = 0 if _is_zero(node) else sum(args)
        else:
            keeps = node.op in ("add", "sub", "neg") or (node.op == "over" and node.data == "add")
            keeps |= (node.op == "div" and not args[1]) or (node.op == "select" and not args[0])
            degrees[node] = max(args) if keeps else 2 * max(args)
        degrees[node] = min(degrees[node], 2)
    return all(degrees[node] <= 1 for node in nodes)


def _is_zero(node: Node) -> bool:
    """Say whether a product has the factor 0, as when a constant turns a nonlinear term off."""
    return any(factor.is_constant and factor.data == 0 for factor in walk([node], lambda n: n.args * (n.op == "mul")))


def split_linear(nodes: Sequence[Node], symbols: Collection[Node]) -> list[tuple[dict[Node, float], Node]]:
    """Write each node as constant multiples of the symbols plus a rest."""
    parts: dict[Node, tuple[dict[Node, float], Node]] = {}
    for node in walk(nodes):
        factors = _constant_factors(node)
        if node in symbols:
            parts[node] = {node: 1.0}, _ZERO
        elif factors and any(parts[arg][0] for arg in node.args):
            terms: dict[Node, float] = {}
            for factor, arg in zip(factors, node.args, strict=True):
                for key, value in parts[arg][0].items():
                    terms[key] = terms.get(key, 0.0) + factor * value
            parts[node] = terms, rebuild(node, [parts[arg][1] for arg in node.args])
        else:
            parts[node] = {}, node
    return [parts[node] for node in nodes]


def _constant_factors(node: Node) -> tuple[float, ...]:
    """Return the factor on each argument, if the node is such a combination of them."""
    if node.op in ("mul", "div") and node.args[1].is_constant and node.args[1].data != 0:
        return float(node.args[1].data ** (1 if node.op == "mul" else -1.0)), 0.0
    if node.op == "mul" and node.args[0].is_constant:
        return 0.0, float(node.args[0].data)
    return {"add": (1.0, 1.0), "sub": (1.0, -1.0), "neg": (-1.0,)}.get(node.op, ())

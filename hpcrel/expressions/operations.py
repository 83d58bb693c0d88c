"""What each elementwise operation of the graph means, as a NumPy function."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


def _shift_right(value: Any, places: Any) -> Any:
    return (np.asarray(value).view(np.uint64) >> np.asarray(places).view(np.uint64)).view(np.int64)


#: Functions with no machine instruction. `elementary.py` expands them for the kernels.
ELEMENTARY: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log10": np.log10,
    "pow": np.power,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "erf": special.erf,
    "erfc": special.erfc,
    "ndtr": special.ndtr,
    "log_ndtr": special.log_ndtr,
}

#: Comparisons are false when either side is NaN, "ne" included.
COMPARISONS: dict[str, Callable[..., Any]] = {
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": lambda a, b: (a < b) | (a > b),
}

NUMPY: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "quotient": np.floor_divide,
    "neg": np.negative,
    "fma": lambda a, b, c: a * b + c,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "copysign": np.copysign,
    "min": np.minimum,
    "max": np.maximum,
    "select": np.where,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "shl": np.left_shift,
    "shr": _shift_right,
    "bits": lambda x: np.asarray(x).view(np.int64),
    "from_bits": lambda i: np.asarray(i).view(np.float64),
    "to_int": lambda x: np.asarray(x).astype(np.int64),
    "to_float": lambda i: np.asarray(i).astype(np.float64),
    **COMPARISONS,
    **ELEMENTARY,
}

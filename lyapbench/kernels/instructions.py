"""Lets kernels call single LLVM instructions, and gives numba a type for SIMD vectors."""

import inspect
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


class Vector(types.Type):
    """The type of `width` numbers of the type `element` that are held in SIMD registers."""

    def __init__(self, width: int, element: Any = types.float64) -> None:
        self.width, self.element = width, element
        super().__init__(name=f"{element}x{width}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(
            manager, vector, ir.VectorType(manager.lookup(vector.element).get_value_type(), vector.width)
        )


class Like(NamedTuple):
    """Declares a vector of `width` lanes, or a number if that is 0, in the precision of the first value."""

    width: int = 0

    def type_for(self, first: Any) -> Any:
        element = first.element if isinstance(first, Vector) else first
        return Vector(self.width, element) if self.width else element


def instruction(*declared: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(builder, *values)`, which writes LLVM instructions, a function `emit(*values)` of kernels.

    `declared` holds the numba type of the result, and then those of the values. None stands for the type of
    the first vector among the values, so that one function serves vectors of every width.
    """

    def declare(emit: Callable[..., Any]) -> Any:
        def typed(context: Any, *given: Any) -> Any:
            vector: Any = next((kind for kind in given if isinstance(kind, Vector)), None)
            result, *parameters = (
                kind.type_for(given[0]) if isinstance(kind, Like) else kind or vector for kind in declared
            )
            return result(*parameters), lambda context, builder, signature, values: emit(builder, *values)

        # numba reads the number of arguments from the signature, in which its context replaces the builder.
        vars(typed)["__signature__"] = inspect.signature(emit)
        return intrinsic(typed)

    return declare


def _define_operator(symbol: Callable[[Any, Any], Any], name: str) -> None:
    """Let the operator `symbol` act on two vectors of equal width, as the LLVM instruction `name`."""
    type_callable(symbol)(lambda context: lambda a, b: a if isinstance(a, Vector) and a == b else None)
    lower_builtin(symbol, Vector, Vector)(
        lambda context, builder, signature, values: getattr(builder, name)(*values)
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")

"""From a kernel's Python to object code that runs without numba.

numba would optimise each helper by itself, and again within each caller. Here it only translates, and LLVM
optimises the whole kernel once.
"""

import inspect
import operator
import re
from collections.abc import Callable, Iterator
from functools import cache, partial, reduce
from itertools import count, islice
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

from lyapbench.errors import InputError
from lyapbench.kernels.declarations import FUNCTIONS, INSTRUCTIONS, MOST_RESULTS, Kind, is_array
from lyapbench.kernels.target import target_machine

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, and the tuned back end cannot run without compiling. "
        "Unset it, or choose the back end plain."
    )

_WORD = ir.IntType(64)
_NUMBERS = {"?": types.boolean, "q": types.int64, "d": types.float64}
_SCALARS = {"void": types.void, "i1": types.boolean, "i32": types.int32, "i64": types.int64}
_SCALARS |= {"float": types.float32, "double": types.float64}
# In NumPy's C interface, these words follow the header of an array's object.
_DATA, _SHAPE, _STRIDES = (object.__basicsize__ // 8 + field for field in (0, 2, 3))
# They only shorten compilation: no reference counts, no optimisation and no wrappers. numba may drop them.
_SHORTCUTS = {"_nrt": False, "_dbg_optnone": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_declared: set[Callable[..., Any]] = set()


def object_code(function: Callable[..., Any], kinds: tuple[Kind, ...], symbol: str) -> tuple[str, bytes]:
    """The struct codes of the results, and the code of `void symbol(words, results)`."""
    _declare_callees()
    returned: list[str] = []
    arguments_at, store = _reader(kinds), _writer(returned)

    def entry(words: int, results: int) -> None:
        store(results, function(*arguments_at(words)))

    options = {name: value for name, value in _options().items() if not name.endswith("wrapper")}
    translated = numba.cfunc(types.void(types.int64, types.int64), **options)(entry)
    module = binding.parse_assembly(re.sub(r"\bnoinline optnone\b", "nounwind", translated.inspect_llvm()))
    _keep_only(module, translated.native_name, symbol)
    machine = target_machine()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    return "".join(returned), machine.emit_object(module)


@cache
def _options() -> dict[str, Any]:
    try:
        shortcuts = {**_SHORTCUTS, "pipeline_class": _translator()}
        callee = numba.njit(**shortcuts)(lambda: None)
        numba.cfunc("void()", pipeline_class=shortcuts["pipeline_class"])(lambda: callee()).inspect_llvm()
    except Exception:
        return {"error_model": "numpy"}
    return {"error_model": "numpy", **shortcuts}


def _translator() -> type:
    """A pipeline that stops at LLVM's text. numba's own makes machine code of each function, never to run."""
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Text(JITCodeLibrary):
        def _optimize_functions(self, module: Any) -> None:
            pass

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

    class Translator(Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.flags.no_compile = True
            self.state.library = Text(self.state.targetctx.codegen(), function.__name__)
            # numba tells compiled functions apart by their entry points, which must be built-in methods.
            result = super().compile_extra(function)._replace(entry_point=[].copy)
            result.target_context.insert_user_function(result.entry_point, result.fndesc, [result.library])
            return result

    return Translator


def _keep_only(module: Any, entry: str, symbol: str) -> None:
    """Export the entry alone, inline the helpers, and cut off numba's runtime, which only reports errors."""
    traps = ir.Module()
    for function in module.functions:
        if function.is_declaration and function.name.startswith(("numba_", "NRT_")):
            trap = ir.Function(traps, ir.FunctionType(ir.VoidType(), []), function.name)
            builder = ir.IRBuilder(trap.append_basic_block())
            builder.call(traps.declare_intrinsic("llvm.trap", fnty=trap.ftype), [])
            builder.unreachable()
    traps.triple, traps.data_layout = module.triple, module.data_layout
    module.link_in(binding.parse_assembly(str(traps)))
    for value in *module.functions, *module.global_variables:
        if value.name == entry:
            value.name = symbol
        elif not value.is_declaration:
            value.linkage = "internal"
    # A mangled name holds the function's own after its length. LLVM decides on a called kernel.
    helpers = [f"{len(each.__name__)}{each.__name__}B" for each, inlined in FUNCTIONS.items() if inlined]
    for function in module.functions:
        if function.name != symbol and any(name in function.name for name in helpers):
            function.add_function_attribute("alwaysinline")


def _numba_type(kind: Kind) -> Any:
    if isinstance(kind, str):
        return _NUMBERS[kind]
    if is_array(kind):
        dtype, dimensions, contiguous = kind
        return types.Array(numba.from_dtype(dtype), dimensions, "C" if contiguous else "A")
    return types.Tuple([_numba_type(part) for part in kind])


def _words(builder: Any, address: Any) -> Iterator[Any]:
    """Pointers to the words from an address on."""
    first = builder.inttoptr(address, _WORD.as_pointer())
    return (builder.gep(first, [_WORD(index)]) for index in count())


def _loaded(builder: Any, address: Any, length: int) -> list[Any]:
    return [builder.load(word) for word in islice(_words(builder, address), length)]


def _reader(kinds: tuple[Kind, ...]) -> Any:
    """Rebuilds the arguments from the words that `Kernel` has packed."""

    def read(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [read(context, builder, part, words) for part in kind])
        if not isinstance(kind, types.Array):
            stored = context.get_data_type(kind).as_pointer()
            return context.unpack_value(builder, kind, builder.bitcast(next(words), stored))
        fields = _loaded(builder, builder.load(next(words)), _STRIDES + 1)
        shape, strides = (_loaded(builder, fields[field], kind.ndim) for field in (_SHAPE, _STRIDES))
        array = cgutils.create_struct_proxy(kind)(context, builder)
        array.data = builder.inttoptr(fields[_DATA], array.data.type)
        array.shape, array.strides = cgutils.pack_array(builder, shape), cgutils.pack_array(builder, strides)
        array.nitems = reduce(builder.mul, shape)
        array.itemsize = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        return array._getvalue()

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return read(context, builder, signature.return_type, _words(builder, values[0]))

    return intrinsic(lambda context, address: (_numba_type(kinds)(address), generate))


def _writer(returned: list[str]) -> Any:
    """Stores a kernel's results in words, and their struct codes in `returned`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, result = signature.args[1], values[1]
        if isinstance(kind, types.BaseTuple):
            results = list(zip(kind, cgutils.unpack_tuple(builder, result), strict=True))
        else:
            results = [] if kind == types.none else [(kind, result)]
        assert len(results) <= MOST_RESULTS
        for (kind, result), word in zip(results, _words(builder, values[0]), strict=False):
            returned.append("d" if isinstance(kind, types.Float) else "q")
            result = context.cast(builder, result, kind, _NUMBERS[returned[-1]])
            builder.store(builder.bitcast(result, _WORD), word)
        return context.get_dummy_value()

    return intrinsic(lambda context, address, result: (types.void(address, result), generate))


class _Vector(types.Type):
    def __init__(self, llvm_type: Any) -> None:
        self.llvm_type = llvm_type
        super().__init__(name=f"{llvm_type.element}x{llvm_type.count}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm_type)


def _declare_callees() -> None:
    for function in FUNCTIONS.keys() - _declared:
        _declare_function(function)
    for emit in INSTRUCTIONS.keys() - _declared:
        _declare_instruction(emit)
    _declared.update(FUNCTIONS, INSTRUCTIONS)


def _declare_function(function: Callable[..., Any]) -> None:
    body = inspect.unwrap(function)
    overload(function, jit_options=_options(), strict=False)(lambda *given: body)


def _declare_instruction(emit: Callable[..., Any]) -> None:
    declared: list[Any] = [
        None if kind is None else _SCALARS.get(str(kind)) or _Vector(kind) for kind in INSTRUCTIONS[emit]
    ]

    def typer(*given: Any) -> Any:
        vector: Any = next((kind for kind in given if isinstance(kind, _Vector)), None)
        result, *parameters = (kind or vector for kind in declared)
        return result(*parameters)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = emit(builder, *values)
        return context.get_dummy_value() if value is None else value

    # numba reads the number of arguments from the signature.
    vars(typer)["__signature__"] = inspect.signature(partial(emit, None))
    type_callable(emit)(lambda context: typer)
    lower_builtin(emit, types.VarArg(types.Any))(generate)


def _define_operator(symbol: Callable[[Any, Any], Any], name: str) -> None:
    type_callable(symbol)(lambda context: lambda a, b: a if isinstance(a, _Vector) and a == b else None)
    lower_builtin(symbol, _Vector, _Vector)(
        lambda context, builder, signature, values: getattr(builder, name)(*values)
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")

"""This module holds all that the kernels use of Numba beyond its public interface for extensions.

Numba optimises each function and turns it into machine code, and then does both again inside every caller. Here its
front end only translates a function to LLVM's intermediate representation, or IR (``translate``). A step is then
optimised once, with the inline functions that it calls, into an object file (``machine_code``). Its callers hold no
copy of it. They call it through its *slot*, a global variable that holds its address (``call_slot``). None of this
changes how other Numba code is compiled.
"""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core import caching, cgutils, codegen, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock as lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Types = tuple[Any, ...]
NoCache = caching.NullCache  # It has every method that an ``@njit`` function expects of a cache.
dumps = serialize.dumps  # Unlike ``pickle.dumps``, it can store what Numba compiles.
# Numba's own cache declines code that has a variable with this prefix, which marks an address that is valid in only
# one process. Slots get the prefix, so that a user's cached function never stores one.
ADDRESS = "numba.dynamic.globals."
# LLVM optimises at this level. Level 3 only takes longer.
OPTIMISATION = 2

# Steps skip these passes of Numba's. They serve features that steps do not use (`with`, closures, `literally`), or
# only write diagnostics.
_IDLE_PASSES = {
    "WithLifting",
    "InlineClosureLikes",
    "RewriteSemanticConstants",
    "RewriteDynamicRaises",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "NopythonRewrites",
    "NoPythonSupportedFeatureValidation",
    "AnnotateTypes",
    "DumpParforDiagnostics",
}
# This pass marks where each variable dies, which only reference counting needs.
_DELETING_PASS = "IRLegalization"


class _Pipeline(compiler.CompilerBase):
    """This is Numba's usual pipeline, without the passes that a step does not need."""

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        idle = _IDLE_PASSES if self.state.flags.nrt else _IDLE_PASSES | {_DELETING_PASS}
        manager.passes = [entry for entry in manager.passes if entry[0].__name__ not in idle]
        manager.finalize()
        return [manager]


class _Translation(codegen.JITCodeLibrary):
    """This library only collects and links IR. It neither optimises it nor makes machine code."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def finalize(self) -> None:
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = True


def _generator() -> Any:
    return cpu_target.target_context.codegen()


@functools.cache
def _typing_context() -> Any:
    """Return a copy of Numba's typing context that remembers the signature that it finds for each call.

    Numba would try its templates anew for each operator and call in each round, which doubles the time of inference.
    """
    context, signatures = copy.copy(cpu_target.typing_context), {}

    def resolve(callee: Any, positional: Any, named: Any) -> Any:
        find = cpu_target.typing_context.resolve_function_type
        if not all(isinstance(kind, types.Type) for kind in positional):
            return find(callee, positional, named)  # A constant index comes as itself, and may be unhashable.
        call = callee, tuple(positional), tuple(dict(named).items())
        if call not in signatures:
            signatures[call] = find(callee, positional, named)
        return signatures[call]

    context.resolve_function_type = resolve
    return context


def processor() -> tuple[str, ...]:
    """Return the target that machine code is made for: the platform, the processor's name and its features."""
    return _generator().magic_tuple()


def translate(
    function: Callable[..., Any], arguments: Types, result: Any, *, allocates: bool, inlined: bool
) -> Any:
    """Compile a function as far as unoptimised IR, and return Numba's ``CompileResult``.

    ``arguments`` and ``result`` are Numba types. If ``result`` is None, Numba infers it.
    """
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    flags.nrt, flags.forceinline = allocates, inlined
    library = _Translation(_generator(), function.__name__)
    contexts = _typing_context(), cpu_target.target_context
    with lock:
        done = compiler.compile_extra(*contexts, function, arguments, result, flags, {}, library, _Pipeline)
        library.finalize()
    return done


def machine_code(translated: Any, symbol: str) -> tuple[bytes, list[str]]:
    """Return an object file that exports only ``symbol``, and the names of the global variables that it uses."""
    module, machine = translated.library._final_module, _generator()._tm
    for value in (*module.functions, *module.global_variables):
        if value.name == translated.fndesc.mangled_name:
            value.name = symbol
        elif not value.is_declaration:
            value.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=OPTIMISATION)
    tuning.loop_vectorization = tuning.slp_vectorization = False  # The kernels vectorise explicitly.
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module), [value.name for value in module.global_variables]


def load(code: bytes, symbol: str) -> int:
    """Load an object file, and return the address of its function."""
    rtsys.initialize(cpu_target.target_context)
    engine = _generator()._engine._ee
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(symbol)


def define_call(
    function: Callable[..., Any], signature_for: Callable[[Types], Any], emit: Callable[..., Any]
) -> None:
    """Let compiled code call a function, with ``signature_for`` to type the call and ``emit`` to generate it.

    Constant arguments are typed as plain numbers, so that they cause no second version of the function.
    """
    parameters = inspect.signature(function)

    class Template(AbstractTemplate):
        key = function

        def generic(self, positional: Types, named: dict[str, Any]) -> Any:
            given = parameters.bind(*positional, **named).arguments
            arguments = tuple(
                types.unliteral(given[name]) if name in given else numba.typeof(parameter.default)
                for name, parameter in parameters.parameters.items()
            )
            return signature_for(arguments).replace(pysig=parameters)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(emit)


def call_linked(context: Any, builder: Any, signature: Any, values: Any, translated: Any) -> Any:
    """Emit a direct call to a function, whose IR is linked into the caller's."""
    context.add_linking_libs([translated.library])
    return context.call_internal(builder, translated.fndesc, signature, values)


def call_slot(context: Any, builder: Any, signature: Any, values: Any, slot: str, filler: str) -> Any:
    """Emit a call to the address in the variable ``slot``. If it is empty, ``filler(&slot)`` is called first."""
    module, convention = builder.module, context.call_conv
    address = cgutils.voidptr_t
    variable = module.globals.get(slot) or ir.GlobalVariable(module, address, slot)
    fill = cgutils.get_or_insert_function(module, ir.FunctionType(ir.VoidType(), [variable.type]), filler)
    read = functools.partial(builder.load_atomic, variable, "acquire", 8)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, read())):
        builder.call(fill, [variable])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, read())):
            convention.return_user_exc(builder, RuntimeError, ("a kernel's compilation did not finish",))
    kind = convention.get_function_type(signature.return_type, signature.args)
    callee = builder.bitcast(read(), kind.as_pointer())
    status, result = convention.call_function(builder, callee, signature.return_type, signature.args, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def pack_kernel(compiled: Any) -> tuple[Any, list[str]]:
    """Return a compiled ``@njit`` function in a form to pickle, and the names of the global variables that it uses."""
    return compiled._reduce(), [value.name for value in compiled.library._final_module.global_variables]


def unpack_kernel(packed: Any) -> Any:
    """Load a function that ``pack_kernel`` packed."""
    rtsys.initialize(cpu_target.target_context)
    return compiler.CompileResult._rebuild(cpu_target.target_context, *packed)


def adopt(kernel: Any, cache: Any, surroundings: Callable[[], Any]) -> None:
    """Give an ``@njit`` function another cache, and make it compile within the context ``surroundings()``.

    It gets no wrapper for calls from C, which would only take time to compile.
    """
    compile_kernel = kernel._compiler.compile

    def compile_within(*signature: Any) -> Any:
        users_level = numba.config.OPT  # Numba holds its lock, so no other compilation sees the change.
        numba.config.OPT = type(users_level)(OPTIMISATION)
        try:
            with surroundings():
                return compile_kernel(*signature)
        finally:
            numba.config.OPT = users_level

    kernel._cache, kernel._compiler.compile = cache, compile_within
    kernel.targetoptions["no_cfunc_wrapper"] = True


def warm_up() -> None:
    """Import the rest of Numba, as the first compilation would."""
    cpu_target.target_context.refresh()

"""Steps receive named tuples by address.

Numba would pass a tuple as its separate members, with about eight numbers for every array in it. Passing those at
each call is slow to compile, and slow to run. A reference offers the tuple's fields by name, and nothing else.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_cast, lower_getattr_generic, models, register_model


class Reference(types.Type):
    """This is the Numba type of a named tuple's address."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{describe(target)}")


def describe(kind: Any) -> str:
    """Return a Numba type's name, with the fields of any named tuple, which Numba's own name leaves out."""
    if not isinstance(kind, types.BaseNamedTuple):
        return str(kind)
    fields = ", ".join(f"{name}: {describe(part)}" for name, part in zip(kind.fields, kind, strict=True))
    return f"{kind.instance_class.__module__}.{kind.instance_class.__name__}({fields})"


def as_passed(kind: Any) -> Any:
    """Return the type in which a step receives an argument of this type."""
    return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


register_model(Reference)(models.OpaqueModel)


@lower_cast(types.BaseNamedTuple, Reference)
def _take_address(context: Any, builder: Any, kind: Any, reference: Reference, value: Any) -> Any:
    """Copy a tuple to the caller's stack and return its address. No step can keep it, since steps return numbers."""
    return builder.bitcast(cgutils.alloca_once_value(builder, value), cgutils.voidptr_t)


@infer_getattr
class _Fields(AttributeTemplate):
    """This template types a reference's fields. A nested named tuple is again a reference."""

    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        fields = reference.target.fields
        return as_passed(reference.target[fields.index(name)]) if name in fields else None


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, address: Any, name: str) -> Any:
    number = reference.target.fields.index(name)
    whole = builder.bitcast(address, context.get_value_type(reference.target).as_pointer())
    field, kind = cgutils.gep_inbounds(builder, whole, 0, number), reference.target[number]
    if isinstance(kind, types.BaseNamedTuple):
        return builder.bitcast(field, cgutils.voidptr_t)
    value = builder.load(field)
    # A tuple never changes, and telling LLVM so lets it move the load out of loops.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return impl_ret_borrowed(context, builder, kind, value)

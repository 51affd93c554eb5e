"""Passing a named tuple by its address.

numba passes a tuple field by field, and an array as seven words or more. For the records in `state` that is
some two hundred words a call, which took as long as a small fit.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

T = TypeVar("T")


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"&{record}")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return f"ref{self.record.instance_class.__name__}", ()


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(kind.record).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return kind.record[kind.record.fields.index(name)]


@lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, kind: Any, address: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, address, 0, kind.record.fields.index(name)))


def _reference(_: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(record)(record), generate


def _contents(_: Any, kind: Any) -> Any:
    return kind.record(kind), lambda context, builder, signature, arguments: builder.load(arguments[0])


reference: Callable[[T], T] = intrinsic(_reference)
"""Reads like the tuple itself, until the function that made it returns."""

contents: Callable[[T], T] = intrinsic(_contents)
"""The tuple again. A loop over pixels needs it, or it would fetch each field anew after every store."""

"""Passing a named tuple of arrays between kernel functions as one pointer.

Numba otherwise copies seven words for each array at each call, which costs more than most of the calls
do, and doubles the time to compile.
"""

from typing import TYPE_CHECKING, Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference to {target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(name)


def _read_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    if "take_linearised_steps" in builder.function.name:
        # Its loops take a handful of turns in every step. Unrolled or vectorised they are slower.
        builder.function.attributes.add("optsize")
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, reference.target.fields.index(name)))


lower_getattr_generic(_Reference)(_read_field)

if TYPE_CHECKING:
    Arrays = TypeVar("Arrays")

    def by_reference(arrays: Arrays | None) -> Arrays:
        """The reference lasts until the calling function returns. None stays None."""

else:

    @intrinsic
    def by_reference(context, arrays):
        def store(context, builder, signature, arguments):
            return cgutils.alloca_once_value(builder, arguments[0])

        if arrays == types.none:
            return arrays(arrays), lambda context, builder, signature, arguments: arguments[0]
        return _Reference(arrays)(arrays), store

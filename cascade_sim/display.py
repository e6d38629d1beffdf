"""How a notebook shows cases and reports, which lie below the views that draw them."""

from collections.abc import Callable
from typing import ClassVar


class ShownInNotebooks:
    """A notebook asks the object itself for its HTML. The package's root says what renders it."""

    renderer: ClassVar[Callable[[object], str]]

    def _repr_html_(self) -> str:
        return ShownInNotebooks.renderer(self)

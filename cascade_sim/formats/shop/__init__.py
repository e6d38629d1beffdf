"""SINTEF SHOP's files."""

from collections.abc import Mapping
from typing import Any

from cascade_sim.formats.yaml_text import Document


def is_ascii(text: str) -> bool:
    return False


def is_shop_yaml(content: Mapping[str, Any]) -> bool:
    return "model" in content


def parse_ascii(text: str, file: str) -> Document:
    raise NotImplementedError


def translate(documents: list[Document]) -> Document:
    raise NotImplementedError

"""How the parts of a case are named."""

from typing import NamedTuple

SECTIONS = {"reservoir": "reservoirs", "plant": "plants", "pump": "pumps"}  # by kind; each component adds its own


class Key(NamedTuple):
    """An asset, or a `part` of one. A reservoir, a plant and a pump may share a name; a lone component has none."""

    kind: str
    name: str = ""
    part: str = ""

    @property
    def owner(self) -> "Key":
        return Key(self.kind, self.name)

    def __str__(self) -> str:
        return ".".join(filter(None, (SECTIONS.get(self.kind, self.kind), self.name, self.part)))

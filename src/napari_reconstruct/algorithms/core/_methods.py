"""How a domain lists its methods without loading them."""

import importlib
from typing import Any, NamedTuple


class Method(NamedTuple):
    """Where a method's code lies, which is loaded when it is first used, and whether Compare ranks it."""

    package: str
    module: str
    name: str
    is_ranked: bool = True

    def load(self) -> Any:
        return getattr(importlib.import_module(self.module, self.package), self.name)

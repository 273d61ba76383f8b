"""``import hsisr``: the same module as ``hsisr_cli``, under the name of the command."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any

import hsisr_cli

if TYPE_CHECKING:
    from hsisr_cli import *  # noqa: F403


class _SameModules:
    """Has ``hsisr.errors`` be ``hsisr_cli.errors``. Loaded again, it would have other classes."""

    def find_spec(self: Any, name: str, path: object, target: object = None) -> ModuleSpec | None:
        is_ours = name.startswith("hsisr.") and name != "hsisr.__main__"
        return ModuleSpec(name, self) if is_ours and find_spec(_real(name)) else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_real(module.__name__))


def _real(name: str) -> str:
    return name.replace("hsisr", "hsisr_cli", 1)


sys.meta_path.insert(0, _SameModules())
sys.modules[__name__] = hsisr_cli

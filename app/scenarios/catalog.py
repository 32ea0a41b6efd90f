"""The studies and attacks that a scenario may name: bundled, installed, and from plug-ins."""

import hashlib
import importlib
import importlib.metadata
import os
import pkgutil
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from gridmote import studies
from gridmote.agents.attacks.general import ATTACKS
from gridmote.errors import InputError, blame, quote
from gridmote.readers.files import read_bytes
from gridmote.runtime.api.attack import Attack
from gridmote.runtime.errors import RunError, own_stack
from gridmote.runtime.hosting import BY_VALUE
from gridmote.scenarios.code import fingerprint
from gridmote.studies.base import Study

ENTRY_POINTS = "gridmote.plugins"

Plugin = str | os.PathLike[str] | ModuleType | type[Study] | type[Attack]


def several(plugins: Plugin | Iterable[Plugin]) -> tuple[Plugin, ...]:
    """One plug-in may stand for a list of one."""
    one = isinstance(plugins, str | os.PathLike | ModuleType | type)
    return (plugins,) if one else tuple(plugins)  # type: ignore[return-value, arg-type]


class Catalog:
    """Importing all studies takes half a second, so a run with no plug-in imports only its own."""

    has_met_plugins = False  # in this process

    def __init__(self, plugins: Iterable[Plugin] = ()) -> None:
        self._studies: dict[str, type[Study]] = {}
        self._attacks: dict[str, type[Attack]] = {attack.kind: attack for attack in ATTACKS}
        self.files: dict[str, bytes] = {}  # of the plug-ins, by name
        plugins, installed = several(plugins), importlib.metadata.entry_points(group=ENTRY_POINTS)
        if plugins or installed:
            Catalog.has_met_plugins = True
            self._add_bundled()  # so that a name that is taken is refused
        for entry in installed:
            try:
                self._add(entry.load())
            except Exception as error:
                stack = own_stack(error)
                raise RunError(f"the installed plug-in {entry.name!r} failed\n{stack}") from error
        bundled = self._classes()
        for plugin in plugins:
            with blame(str(getattr(plugin, "__name__", plugin))):
                loaded = (
                    self._load(Path(plugin)) if isinstance(plugin, str | os.PathLike) else plugin
                )
                if not self._add(loaded):
                    raise InputError("has no Study with a `name` and no Attack with a `kind`")
        self.own = [each for each in self._classes() if each not in bundled]

    @property
    def studies(self) -> dict[str, type[Study]]:
        self._add_bundled()
        return self._studies

    @property
    def attacks(self) -> dict[str, type[Attack]]:
        self._add_bundled()
        return self._attacks

    def study(self, name: str) -> type[Study] | None:
        if name not in self._studies:
            self._add_bundled(name.replace("-", "_"))
        return self._studies.get(name) or self.studies.get(name)

    def attacks_with(self, kinds: Iterable[str]) -> dict[str, type[Attack]]:
        """These at least, or else all that there are."""
        return self._attacks if self._attacks.keys() >= set(kinds) else self.attacks

    def _add_bundled(self, only: str | None = None) -> None:
        for found in pkgutil.iter_modules(studies.__path__):
            if only in (None, found.name):
                module = importlib.import_module(f"{studies.__name__}.{found.name}")
                self._add(module)
                parts = getattr(module, "__path__", [])
                for part in pkgutil.walk_packages(parts, f"{module.__name__}."):
                    self._add(importlib.import_module(part.name))

    def _classes(self) -> list[type[Study] | type[Attack]]:
        return [*self._studies.values(), *self._attacks.values()]

    def _add(self, plugin: Any) -> int:
        """Take in a class, or every class of a module. Returns how many there were."""
        if isinstance(plugin, ModuleType):
            classes = [item for item in vars(plugin).values() if isinstance(item, type)]
            return sum(map(self._add, classes))
        shelves: Any = ((Study, "name", self._studies), (Attack, "kind", self._attacks))
        for base, key, known in shelves:
            if isinstance(plugin, type) and issubclass(plugin, base) and key in vars(plugin):
                name = vars(plugin)[key]
                if known.setdefault(name, plugin) is not plugin:
                    raise InputError(f"the {key} {quote(name)} is taken; choose another")
                return 1
        return 0

    def _load(self, path: Path) -> ModuleType:
        source = self.files[path.name] = read_bytes(path)
        # Named by content and place, so that an edited file is never mistaken for the old one.
        mark = hashlib.blake2b(source + os.fsencode(path.resolve()), digest_size=4).hexdigest()
        name = re.sub(r"\W", "_", f"{path.stem}_{mark}")
        _forget_edited_modules()
        if name in sys.modules:
            return sys.modules[name]
        try:
            code = compile(source, str(path), "exec", dont_inherit=True)
        except (SyntaxError, ValueError) as error:
            raise InputError(f"is not valid Python: {error}") from None
        module = sys.modules[name] = ModuleType(name)
        vars(module).update({"__file__": str(path), BY_VALUE: True})
        if (folder := str(path.resolve().parent)) not in sys.path:
            sys.path.append(folder)  # it may import the files beside it, as a script would
        try:
            exec(code, vars(module))
        except Exception as error:
            del sys.modules[name]
            raise RunError(f"the plug-in {path} failed\n{own_stack(error)}") from error
        # The walk imports what its methods would import only once they run.
        fingerprint(item for item in vars(module).values() if isinstance(item, type))
        for other in list(sys.modules.values()):
            if _lies_beside(other, path):  # so it must travel to Ray's workers too
                setattr(other, BY_VALUE, True)
                if other.__name__ != "__main__":
                    _SOURCES.setdefault(other.__name__, _source_of(other))
        _LOADED.add(name)
        return module


_LOADED: set[str] = set()  # the modules of plug-in files
_SOURCES: dict[str, bytes | None] = {}  # of the modules beside them, as they were first seen


def _source_of(module: Any) -> bytes | None:
    with suppress(OSError, AttributeError):
        return Path(module.__file__).read_bytes()
    return None


def _forget_edited_modules() -> None:
    """Python would go on with the old code, as in a notebook. Any of them may import another."""
    imported = {name: sys.modules[name] for name in _SOURCES if name in sys.modules}
    if any(_source_of(module) != _SOURCES[name] for name, module in imported.items()):
        for module in imported.values():
            with suppress(OSError, TypeError):  # it misses an edit within a second, of equal size
                Path(getattr(module, "__cached__", None) or "").unlink()
        for name in (*_SOURCES, *_LOADED):
            sys.modules.pop(name, None)
        _SOURCES.clear()
        _LOADED.clear()


def _lies_beside(module: Any, plugin: Path) -> bool:
    about = getattr(module, "__dict__", {})
    top, file = str(about.get("__name__")).partition(".")[0], about.get("__file__")
    if not isinstance(file, str) or top == "gridmote":
        return False
    beside = plugin.resolve().parent / top
    return file == f"{beside}.py" or file.startswith(f"{beside}{os.sep}")

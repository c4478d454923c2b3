"""Stages, drivers and commands are found by name: ours, a user's file, or an installed package."""

import importlib
import importlib.util
import inspect
import pkgutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import msgspec

from onboard.common.errors import MavdeckError
from onboard.common.user_code import UserFile, describe_mistake

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

T = TypeVar("T")


def plugin_names(package: str) -> list[str]:
    """The public modules of a package, spelt with hyphens."""
    modules = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return sorted(m.name.replace("_", "-") for m in modules if not m.name.startswith("_"))


def load_plugin(package: str, name: str, kind: str) -> ModuleType:
    found = choose({each: each for each in plugin_names(package)}, name, kind)
    return importlib.import_module(f"{package}.{found.replace('-', '_')}")


def choose(table: Mapping[str, T], name: str, kind: str) -> T:
    """In any letter case, and with hyphens or underscores."""
    if _spelt(name) not in table:
        raise MavdeckError(f"no {kind} '{name[:40]}': choose from {', '.join(sorted(table))}")
    return table[_spelt(name)]


def names_a_file(kind: str) -> bool:
    return kind.lower().endswith(".py")


def installed(group: str) -> "dict[str, EntryPoint]":
    """What other packages offer."""
    from importlib.metadata import entry_points  # it takes 20 ms, and most starts need none

    return {_spelt(point.name): point for point in entry_points(group=group)}


def _spelt(name: str) -> str:
    return name.strip().lower().replace("_", "-")


@dataclass(frozen=True)
class Family:
    """Where one kind of plug-in is found. Its class is the module's STAGE or SENSOR."""

    noun: str
    package: str  # of ours
    base: type  # of a user's

    @property
    def group(self) -> str:
        """Of entry points."""
        return f"mavdeck.{self.noun}s"

    def find(self, kind: str, folder: Path, noun: str = "") -> "Plugin[Any]":
        """A file's path begins at `folder`. `noun` is what the user calls it."""
        if names_a_file(kind):
            return self.load(Path(kind).name, UserFile.read(folder / Path(kind).expanduser()))
        if _spelt(kind) not in (ours := plugin_names(self.package)):
            choose(dict.fromkeys([*ours, *installed(self.group)]), kind, noun or self.noun)
        return self.load(_spelt(kind).replace("-", "_"), None)

    def load(self, kind: str, file: UserFile | None) -> "Plugin[Any]":
        if file:
            module = file.load()
            folder = Path(module.__file__ or "").parent
            own = tuple(folder / name for name in file.sources)
            return Plugin(self, kind, self._class_in(module, kind), file, own)
        if _spelt(kind) in plugin_names(self.package):
            module = load_plugin(self.package, kind, self.noun)
            return Plugin(self, kind, getattr(module, self.noun.upper()))
        point = choose(installed(self.group), kind, f"installed {self.noun}")
        try:
            with redirect_stdout(sys.stderr):
                found = point.load()
        except (Exception, SystemExit) as error:
            raise MavdeckError(describe_mistake(error, package_paths(point))) from error
        return Plugin(self, kind, self._class_in(found, point.value), None, package_paths(point))

    def _class_in(self, found: object, where: str) -> type:
        name, base = self.noun.upper(), f"onboard.api.{self.base.__name__}"
        cls = getattr(found, name, None) if isinstance(found, ModuleType) else found
        if not (isinstance(cls, type) and issubclass(cls, self.base)):
            raise MavdeckError(f"{where} must define {name}, a subclass of {base}")
        if inspect.isabstract(cls):
            missing = ", ".join(sorted(getattr(cls, "__abstractmethods__", ())))
            raise MavdeckError(f"{where}: {cls.__name__} lacks {missing}")
        options = getattr(cls, "Options", None)
        wanted = getattr(self.base, "Options", object)
        if not (isinstance(options, type) and issubclass(options, wanted)):
            raise MavdeckError(f"{where}: Options must extend onboard.api.{wanted.__name__}")
        return cls


def package_paths(point: "EntryPoint") -> tuple[Path, ...]:
    """The top package or module that an entry point is in."""
    spec = importlib.util.find_spec(point.module.partition(".")[0])
    if spec is None or not (spec.submodule_search_locations or spec.origin):
        return ()
    return tuple(map(Path, spec.submodule_search_locations or [str(spec.origin)]))


@dataclass(frozen=True)
class Plugin(Generic[T]):
    """A stage's or sensor's class, with its options. It can be sent to another process."""

    family: Family
    kind: str  # a module's name, a file's, or an entry point's
    cls: type[T]
    file: UserFile | None = None
    own_paths: tuple[Path, ...] = field(default=(), repr=False)  # of a user's code
    options: Any = None
    place: str = field(default="", repr=False, compare=False)  # where it was asked for

    @property
    def is_users(self) -> bool:
        return bool(self.own_paths)

    def make(self, surroundings: object) -> T:
        """A user's `__init__` may take these and the options, or fewer, and need not call ours."""
        cls: Any = self.cls
        given = (surroundings, self.options)
        if not self.is_users:
            return cls(*given)
        made = cls.__new__(cls)
        self.family.base.__init__(made, *given)  # type: ignore[misc]
        made.__init__(*given[: _arguments_wanted(made.__init__)])
        return made

    def describe(self, error: BaseException) -> str:
        """With the file and line, where the code is a user's."""
        return describe_mistake(error, self.own_paths)

    def error(self, problem: str) -> MavdeckError:
        return MavdeckError(f"{self.place}: {problem}" if self.place else problem)

    @contextmanager
    def blaming(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self.is_users or isinstance(error, MavdeckError):
                raise self.error(self.describe(error)) from error
            raise

    def __reduce__(self) -> tuple[Any, ...]:
        options = msgspec.to_builtins(self.options) if self.is_users else self.options
        return _restored, (self.family, self.kind, self.file, options, self.place)


def _arguments_wanted(init: Callable[..., None]) -> int:
    """One with a default, such as a dataclass's field, is wanted only if its name says so."""
    parameters = inspect.signature(init).parameters.values()
    if any(each.kind is each.VAR_POSITIONAL for each in parameters):
        return 2
    return sum(
        each.default is each.empty or each.name in ("context", "setup", "options")
        for each in parameters
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
    )


def _restored(
    family: Family, kind: str, file: UserFile | None, options: Any, place: str
) -> Plugin[Any]:
    plugin = family.load(kind, file)
    if plugin.is_users:
        options = msgspec.convert(options, plugin.cls.Options)
    return replace(plugin, options=options, place=place)

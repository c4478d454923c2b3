"""A user's own Python file: what belongs to it, loading it, and placing a mistake in it."""

import ast
import atexit
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import traceback
from collections.abc import Iterable, Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from onboard.common.errors import MavdeckError

MAX_SOURCE_BYTES = 20_000_000  # of a file and those that it imports from beside it

_digests: dict[str, str] = {}  # of each module or package of a user's that may have been imported


@dataclass(frozen=True, repr=False)
class UserFile:
    """It holds the text as first read, so that every process runs the same, on any computer."""

    path: Path
    sources: dict[str, bytes]  # by their paths from its folder

    @classmethod
    def read(cls, path: Path) -> "UserFile":
        """With the modules and packages that it imports from its folder. Nothing is run."""
        path = path.absolute()
        sources: dict[str, bytes] = {}
        waiting = [path]
        while waiting:
            file = waiting.pop()
            if (name := file.relative_to(path.parent).as_posix()) in sources:
                continue
            try:
                with file.open("rb") as opened:
                    sources[name] = opened.read(MAX_SOURCE_BYTES + 1)
            except OSError as error:
                raise MavdeckError(f"cannot read {file}: {error.strerror}") from error
            if sum(map(len, sources.values())) > MAX_SOURCE_BYTES:
                raise MavdeckError(f"{path} and its imports are over {MAX_SOURCE_BYTES:,} bytes")
            for imported in imported_names(file, sources[name]):
                waiting += _files_of(path.parent / imported)
        return cls(path, sources)

    def __repr__(self) -> str:
        return f"UserFile({self.path.name}, {self._digest(self.sources)})"

    def load(self) -> ModuleType:
        """Under its own name where that is free, so that its neighbours import the same module."""
        folder = self.path.parent if self._is_on_disk() else self._unpacked()
        if str(folder) in sys.path[1:]:
            sys.path.remove(str(folder))
        last = max((i for i, entry in enumerate(sys.path) if "site-packages" in entry), default=0)
        sys.path.insert(last + 1, str(folder))  # after the libraries, before other users' folders
        importlib.invalidate_caches()
        name = self.path.stem
        name = name if _is_free(name, folder) else f"users_{name.replace('.', '_')}"
        self._forget_other_versions(name, folder)
        return sys.modules.get(name) or self._run(name, folder / self.path.name)

    def _run(self, name: str, path: Path) -> ModuleType:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            with redirect_stdout(sys.stderr):  # stdout may be promised to JSON
                exec(compile(self.sources[path.name], path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            files = [path.parent / source for source in self.sources]
            raise MavdeckError(describe_mistake(error, files)) from error
        return module

    def _forget_other_versions(self, own_name: str, folder: Path) -> None:
        tops = {source: source.partition("/")[0].removesuffix(".py") for source in self.sources}
        tops[self.path.name] = own_name
        stale = set()
        for top in set(tops.values()):
            digest = f"{folder} {self._digest(s for s in tops if tops[s] == top)}"
            if _is_free(top, folder) and _digests.setdefault(top, digest) != digest:
                _digests[top] = digest
                stale |= {top, own_name}
        for name in [name for name in sys.modules if name.partition(".")[0] in stale]:
            del sys.modules[name]

    def _digest(self, names: Iterable[str]) -> str:
        return hashlib.sha256(repr([self.sources[n] for n in sorted(names)]).encode()).hexdigest()

    def _is_on_disk(self) -> bool:
        try:
            return all((self.path.parent / n).read_bytes() == s for n, s in self.sources.items())
        except OSError:
            return False

    def _unpacked(self) -> Path:
        folder = Path(tempfile.mkdtemp(prefix=_prefix(os.getppid(), os.getpid())))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for name, source in self.sources.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(source)
        return folder


def remove_unpacked(child: int) -> None:
    """What a process of ours has unpacked, and could not remove since it was killed."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_prefix(os.getpid(), child)}*"):
        shutil.rmtree(folder, ignore_errors=True)


def _prefix(parent: int, process: int) -> str:
    return f"mavdeck-{parent}-{process}-"


def imported_names(file: Path, source: bytes) -> Iterator[str]:
    try:
        tree = ast.parse(source, str(file))
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        line = f", line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
        cause = getattr(error, "msg", error)
        raise MavdeckError(f"{file.name}{line}: {type(error).__name__}: {cause}") from error
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _files_of(stem: Path) -> list[Path]:
    if stem.name == "onboard":  # the user's file may lie in a checkout
        return []
    if (stem / "__init__.py").is_file():
        return sorted(stem.rglob("*.py"))
    return [module] if (module := stem.with_suffix(".py")).is_file() else []


def _is_free(name: str, folder: Path) -> bool:
    """No library has this name."""
    if name in _digests:
        return True
    if "." in name or name == "__main__":
        return False
    spec = importlib.util.find_spec(name)
    return spec is None or folder in Path(spec.origin or folder).parents


def place_among(frames: Iterable[tuple[str, int | None]], own: Iterable[Path]) -> str:
    """The last of these files and lines that is in one of the `own` files or folders, in words."""
    roots = set(own)
    for filename, line in reversed(list(frames)):
        if roots & {path := Path(filename), *path.parents}:
            return f"{path.name}, line {line}: "
    return ""


def describe_mistake(error: BaseException, own: Iterable[Path]) -> str:
    frames = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    kind = "" if isinstance(error, MavdeckError) else f"{type(error).__name__}: "
    words = f"{place_among(frames, own)}{kind}{error}".removesuffix(": ")
    return words[:1000].encode(errors="replace").decode()  # it will go on the radio

"""What users' code needs beyond the agent: packages to carry, and requirements for pip."""

import importlib.util
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.metadata import Distribution, PackageNotFoundError, distribution
from pathlib import Path

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

from gcs.deploy.requirement_files import checked, is_mavdeck
from gcs.deploy.requirements import UsersNeeds, require_no_clash
from onboard.common.errors import MavdeckError, about
from onboard.common.user_code import imported_names

_COMPILED = (".so", ".pyd", ".dll", ".dylib")


class UsersPackages:
    """Gathers them. Nothing of theirs is run."""

    def __init__(self) -> None:
        self.files: dict[str, Path | bytes] = {}  # by their paths in a site-packages
        self._wanted: set[str] = set()
        self._compiled: set[str] = set()
        self._taken: set[tuple[str, frozenset[str]]] = set()

    @property
    def needs(self) -> UsersNeeds:
        return UsersNeeds(sorted(self._wanted), sorted(self._compiled))

    def require(self, requirement: Requirement, place: str) -> None:
        """One that was installed here from a folder or a URL is on no index, and is carried."""
        if is_mavdeck(requirement):
            return
        is_needed_here = not requirement.marker or requirement.marker.evaluate({"extra": ""})
        with about(place):
            require_no_clash(requirement)
            local = _installed_directly(requirement) if is_needed_here else None
            if local is None:
                self._wanted.add(str(checked(str(requirement))))
        if local is not None:
            self.take(local, requirement.extras)

    def take(self, package: Distribution, extras: Iterable[str] = ()) -> None:
        """Pure Python is carried as it is here. Compiled code must be built for the vehicle."""
        name, place = canonicalize_name(package.name), f"the package {package.name}"
        if (key := (name, frozenset(extras))) in self._taken:
            return
        self._taken.add(key)
        with about(place):
            files = _source_files(package) if _is_editable(package) else _installed_files(package)
            if _is_compiled(package, files):
                self._compiled.add(str(checked(f"{name}=={package.version}")))
            else:
                self.files |= files | _metadata(package)
            requirements = list(_requirements(package, key[1]))
        for requirement in requirements:
            self.require(requirement, place)


def _installed_directly(requirement: Requirement) -> Distribution | None:
    with suppress(PackageNotFoundError):
        package = distribution(requirement.name)
        is_direct = package.read_text("direct_url.json") is not None
        if is_direct and requirement.specifier.contains(package.version, prereleases=True):
            return package
    return None


def _is_editable(package: Distribution) -> bool:
    if package.read_text("RECORD") is None:  # setuptools' own kind of metadata
        return True
    with suppress(ValueError, LookupError, TypeError):
        return bool(json.loads(package.read_text("direct_url.json") or "")["dir_info"]["editable"])
    return False


def _is_compiled(package: Distribution, files: Iterable[str]) -> bool:
    lines = (package.read_text("WHEEL") or "").splitlines()
    tags = [line.strip() for line in lines if line.startswith("Tag:")]
    return any(not tag.endswith("-any") for tag in tags) or any(
        f.endswith(_COMPILED) for f in files
    )


def _installed_files(package: Distribution) -> dict[str, Path | bytes]:
    return {
        file.as_posix(): Path(str(file.locate()))
        for file in package.files or ()
        if not (file.is_absolute() or {"..", "__pycache__"} & {*file.parts})
        and not file.parts[0].endswith((".dist-info", ".pth"))
    }


def _source_files(package: Distribution) -> dict[str, Path | bytes]:
    """No list names them: take its top modules, and those beside them that they import."""
    names = {point.module.partition(".")[0] for point in package.entry_points}
    names |= {*(package.read_text("top_level.txt") or "").split()}
    names.add(canonicalize_name(package.name).replace("-", "_"))
    waiting = [path for name in sorted(names) for path in _places_of(name)]
    if not waiting:
        raise MavdeckError("it is editable, and its modules cannot be found: install it plainly")
    files: dict[str, Path] = {}
    seen = set(waiting)
    while waiting:
        top = waiting.pop()
        for file in sorted(top.rglob("*")) if top.is_dir() else [top]:
            inner = file.relative_to(top.parent)
            if not file.is_file() or any(p[0] == "." or p == "__pycache__" for p in inner.parts):
                continue
            files[inner.as_posix()] = file
            if file.suffix == ".py" and top.parent.name not in ("site-packages", "dist-packages"):
                imported = set(imported_names(file, file.read_bytes())) - {"onboard"}
                beside = {
                    p for name in imported for p in _places_of(name) if p.parent == top.parent
                }
                waiting += sorted(beside - seen)
                seen |= beside
    return {**files}


def _places_of(module: str) -> list[Path]:
    with suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(module) if module.isidentifier() else None
        if spec and (spec.submodule_search_locations or spec.has_location):
            places = map(Path, spec.submodule_search_locations or [str(spec.origin)])
            return [place for place in places if place.exists()]
    return []


def _metadata(package: Distribution) -> dict[str, bytes]:
    """By which the agent finds its entry points."""
    folder = f"{canonicalize_name(package.name).replace('-', '_')}-{package.version}.dist-info"
    texts = {
        "METADATA": package.read_text("METADATA") or package.read_text("PKG-INFO"),
        "entry_points.txt": package.read_text("entry_points.txt"),
    }
    return {f"{folder}/{name}": text.encode() for name, text in texts.items() if text}


def _requirements(package: Distribution, extras: frozenset[str]) -> Iterator[Requirement]:
    """Markers are kept, for the vehicle to be judged by, but for those that name an extra."""
    for line in package.requires or ():
        try:
            requirement = Requirement(line)
        except InvalidRequirement as error:
            raise MavdeckError(f"it requires {line[:80]!r}, which is no requirement") from error
        if (marker := requirement.marker) and "extra" in str(marker):
            if not any(marker.evaluate({"extra": extra}) for extra in {"", *extras}):
                continue
            requirement.marker = None
        yield requirement

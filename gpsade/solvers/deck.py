"""The files that an evaluation's folder starts with."""

import hashlib
import mmap
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath

from ..checks.encodings import encoding_of
from .placeholders import PLACEHOLDER, Values, fill

PathLike = str | os.PathLike[str]
Files = Mapping[str, PathLike] | Sequence[PathLike] | PathLike
MAX_HELD = 2**20  # bytes. A larger file with nothing to fill in stays on disk, and isn't sent to the workers
_RUN_BITS = 0o111


def inside(name: PathLike) -> str:
    if PurePath(name).is_absolute() or ".." in PurePath(name).parts:
        raise ValueError(f"{os.fspath(name)!r} must be a name inside the evaluation's folder")
    return PurePath(name).as_posix()


@dataclass(frozen=True)
class Entry:
    """One file: a template's text, bytes to write as they are, or a path to copy or link. An empty folder has none."""

    content: str | bytes | Path | None
    encoding: str = "utf-8"
    runs: bool = False
    linked: bool = False
    source: Path | None = None
    incidental: bool = False  # it came with a folder, and has nothing to fill in

    @classmethod
    def of_text(cls, text: str) -> "Entry":
        if "{{" not in text and "\n" not in text and os.path.exists(text) and text.strip("./"):
            raise ValueError(f"A str is a template's text. For the file {text!r}, give pathlib.Path({text!r})")
        return cls(text, runs=text.startswith("#!"))

    @classmethod
    def of_file(cls, path: Path, template: bool) -> "Entry":
        status = path.stat()
        runs, small = bool(status.st_mode & _RUN_BITS), status.st_size <= MAX_HELD
        if template and (small or _may_have_placeholders(path)):
            raw = path.read_bytes()
            encoding = encoding_of(raw)
            text = raw.decode(encoding, errors="replace")
            if "\0" not in text and PLACEHOLDER.search(text):
                if encoding in ("utf-16", "utf-32"):  # these would write their own byte order
                    encoding += "-le" if raw.startswith(b"\xff") else "-be"
                    text = "\ufeff" + text
                return cls(text, encoding, runs or text.startswith("#!"), source=path)
        return cls(path.read_bytes() if small else path, runs=runs, source=path)

    def write(self, target: Path, values: Values) -> None:
        (target if self.content is None else target.parent).mkdir(parents=True, exist_ok=True)
        if isinstance(self.content, Path):
            _link(self.content, target) if self.linked else shutil.copyfile(self.content, target)
        elif self.content is not None:
            content = self.content
            target.write_bytes(fill(content, values).encode(self.encoding) if isinstance(content, str) else content)
        if self.runs:
            target.chmod(target.stat().st_mode | _RUN_BITS)

    def digest(self) -> str:
        """The same for the same content, wherever it lies and whichever line ends an editor gave a template."""
        if isinstance(self.content, Path):
            paths = sorted(self.content.rglob("*")) if self.content.is_dir() else [self.content]
            return digest(*(_file_digest(path) for path in paths if path.is_file()))
        content = self.content.lstrip("\ufeff").encode() if isinstance(self.content, str) else self.content or b""
        return digest(content.replace(b"\r\n", b"\n"))


def own_name(word: str, files: Mapping[str, Entry]) -> str | None:
    """The file in the evaluation's folder that a word stands for, by that name or by its template's."""
    if (name := PurePath(word).as_posix()) in files:
        return name
    path = Path(word).absolute()
    return next(
        (name for name, entry in files.items() if entry.source == path and isinstance(entry.content, str)), None
    )


def digest(*things: object) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:16]


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _may_have_placeholders(path: Path) -> bool:
    """Found without holding a mesh of gigabytes in memory."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as raw:
        return encoding_of(raw[:4000]).startswith("utf-16") or (raw.find(b"\0") < 0 <= raw.find(b"{{"))


def _link(source: Path, target: Path) -> None:
    try:
        target.symlink_to(source, source.is_dir())
    except OSError:  # Windows, without the privilege
        (shutil.copytree if source.is_dir() else shutil.copy)(source, target)


def _named(files: Files | None, folder_as: str | None = None) -> Mapping[str, PathLike]:
    """From each name in the evaluation's folder to what was given for it. A lone path keeps its own name."""
    if isinstance(files, Mapping):
        return files
    if isinstance(files, str | os.PathLike):
        return {folder_as: Path(files)} if folder_as and Path(files).is_dir() else {Path(files).name: Path(files)}
    return {Path(path).name: Path(path) for path in files or []}


def _tree(name: str, path: Path, template: bool, runs_folder: Path) -> Iterator[tuple[str, Entry]]:
    if not path.is_dir():
        yield name, Entry.of_file(path, template)
    elif path == runs_folder or path in runs_folder.parents:
        raise ValueError(f"{path} holds the evaluations' folders, so it can't be copied into each of them")
    else:
        yield name, Entry(None)
        for child in sorted(path.iterdir()):
            if child.name not in (".git", "__pycache__", ".DS_Store"):
                for own, entry in _tree(inside(PurePath(name, child.name)), child, template, runs_folder):
                    yield own, replace(entry, incidental=isinstance(entry.content, bytes | Path))


def entries(templates: Files | None, copy: Files | None, link: Files | None, runs_folder: Path) -> dict[str, Entry]:
    """Every file by its name. One that is copied or linked takes the place of a template of that name."""
    found: dict[str, Entry] = {}
    for name, given in _named(templates, ".").items():
        if isinstance(given, str):
            found[inside(name)] = Entry.of_text(given)
        else:
            found.update(_tree(inside(name), Path(given).absolute(), True, runs_folder))
    for name, given in _named(copy).items():
        found.update(_tree(inside(name), Path(given).absolute(), False, runs_folder))
    for name, given in _named(link).items():
        # Nothing may be written below a link, as it would land in the original.
        found = {own: entry for own, entry in found.items() if not PurePath(own).is_relative_to(inside(name))}
        found[inside(name)] = Entry(Path(given).resolve(strict=True), linked=True)
    return found

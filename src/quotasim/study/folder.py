"""A results folder while it is being written.

Work in progress lives in `.partial` inside the folder. The results move out of it only when all are there,
`summary.json` last, so a folder that has that file is finished.
"""

import contextlib
import hashlib
import itertools
import json
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from quotasim import __version__
from quotasim.arrays import Arrays
from quotasim.errors import InputError

SUMMARY, PARTIAL = "summary.json", ".partial"
_TABLES = (
    "periods tiers groups limits profile differences channels sweep sensitivity samples estimates power distribution"
)
_OWN_FILES = {
    SUMMARY,
    "scenario.toml",
    "report.html",
    *(f"{name}.csv" for name in _TABLES.split()),
    *(f"{name}.{kind}" for name in ("panel", "events") for kind in ("csv", "parquet")),
}
_OWN_PATTERN = re.compile(r"scenario-\d+\.toml")


def fingerprint(*parts: Any) -> str:
    """Identify a job. A user's own code may have changed unseen, so a job that has any is never the same twice."""
    text = json.dumps([__version__, *parts], default=lambda _: uuid.uuid4().hex)
    return hashlib.sha256(text.encode()).hexdigest()


def default_folder(name: str, job: str) -> Path:
    """Return runs/NAME, or runs/NAME-2 and so on: the one that holds this job unfinished, or the first free one."""
    stem = re.sub(r"[^\w.-]+", "-", name)[:60].strip("-.") or "run"
    candidates = (Path("runs", stem if n == 1 else f"{stem}-{n}") for n in itertools.count(1))
    return next(path for path in candidates if not path.exists() or _job_in(path) == job)


def json_text(summary: Mapping[str, Any]) -> str:
    """Return a summary as JSON, with each interval on one line."""
    text = json.dumps(summary, indent=1, allow_nan=False)
    return re.sub(r"\[\n\s*([-\d][^\s,]*),\n\s*([-\d]\S*)\n\s*\]", r"[\1, \2]", text) + "\n"


class Folder:
    """A claimed folder. It keeps finished batches, and publishes the results."""

    def __init__(self, path: Path) -> None:
        self.path, self.work = path, path / PARTIAL

    def batches(self) -> dict[range, Arrays]:
        found = {}
        for file in self.work.glob("batch-*.npz"):
            _, start, stop = file.stem.split("-")
            # A batch torn by a power cut is simply run again.
            with contextlib.suppress(Exception), np.load(file, allow_pickle=False) as stored:
                found[range(int(start), int(stop))] = dict(stored)
                continue
            file.unlink()
        return found

    def keep(self, numbers: range, batch: Arrays) -> Arrays:
        with self.writing(f"batch-{numbers.start}-{numbers.stop}.npz") as draft, draft.open("wb") as file:
            np.savez(file, **batch)  # type: ignore[arg-type]
        return batch

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Lend a path to write to. The file gets `name` in the work folder once it is whole."""
        draft = self.work / f"draft-{uuid.uuid4().hex}{Path(name).suffix}"
        try:
            yield draft
            draft.replace(self.work / name)
        finally:
            draft.unlink(missing_ok=True)

    def publish(self, texts: Mapping[str, str], written: list[str]) -> None:
        """Replace any earlier results by `texts`, and by the files `written` in the work folder."""
        for name, text in texts.items():
            with self.writing(name) as draft:
                draft.write_text(text, encoding="utf-8", newline="\n")
        for name in sorted(_own_files(self.path), key=lambda name: name != SUMMARY):
            (self.path / name).unlink()
        for name in sorted([*texts, *written], key=lambda name: name == SUMMARY):
            (self.work / name).replace(self.path / name)


@contextlib.contextmanager
def claim(path: Path, job: str, force: bool) -> Iterator[Folder]:
    """Lock a folder for `job`. What the same job left unfinished there is kept; anything else needs `force`."""
    folder, existed = Folder(path), path.exists()
    _check_free(path, job, force)
    try:
        folder.work.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder.work / "lock")
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{path}: another run is writing here. Wait for it, or choose another --out.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another --out.") from None
    worth_keeping = _job_in(path) is not None
    try:
        _check_free(path, job, force)  # again, now that nobody else can change it
        for file in folder.work.iterdir():
            if file.name != "lock" and (_job_in(path) != job or file.name.startswith("draft-")):
                file.unlink()
        (folder.work / "job").write_text(job)
        resumed = any(folder.work.glob("batch-*"))
        try:
            yield folder
            worth_keeping = False
        except BaseException as error:
            worth_keeping = resumed or (not isinstance(error, InputError) and any(folder.work.glob("batch-*")))
            raise
    finally:
        if not worth_keeping:
            shutil.rmtree(folder.work, ignore_errors=True)
        lock.release()
        if not worth_keeping:
            shutil.rmtree(folder.work, ignore_errors=True)  # Windows keeps the lock's file until now
            if not existed:
                with contextlib.suppress(OSError):
                    path.rmdir()


def _check_free(path: Path, job: str, force: bool) -> None:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: is a file. Give --out a folder.")
    if force or _job_in(path) == job:
        return
    if (path / SUMMARY).exists() or _job_in(path):
        raise InputError(f"{path}: holds another run. Choose another --out, or replace it with --force.")
    if taken := _own_files(path):
        raise InputError(f"{path}: its {taken[0]} would be replaced. Choose another --out, or pass --force.")


def _job_in(path: Path) -> str | None:
    try:
        return (path / PARTIAL / "job").read_text() or None
    except OSError:
        return None


def _own_files(path: Path) -> list[str]:
    names = sorted(each.name for each in path.glob("*"))
    return [name for name in names if name in _OWN_FILES or _OWN_PATTERN.fullmatch(name)]

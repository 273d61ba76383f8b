"""Where solved tiles wait for their turn to be written, and survive a run that is killed.

A tile is filed under a digest of all that decides its values, so a stale one is never found.
"""

import json
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from hsisr_cli.errors import HsisrError, check_version
from hsisr_cli.io import atomic_path
from hsisr_cli.notices import Notice, warn
from hsisr_cli.pipeline.solve.missed import Missed
from hsisr_cli.pipeline.solve.one_tile import SolvedTile
from hsisr_cli.solvers.misfit import Misfit

FORMAT_VERSION = 1
_STATE_FILE = "state.json"
_DRAFTS = "drafts"


class TileStore(Protocol):
    def __contains__(self, key: str, /) -> bool: ...

    def __len__(self) -> int: ...

    def __setitem__(self, key: str, tile: SolvedTile, /) -> None: ...

    def pop(self, key: str, /) -> SolvedTile:
        """Hand over a tile that this run will not ask for again."""


class TileFolder:
    """A store on disk. Its tiles stay until the whole run has succeeded.

    Files that are still being written go in ``drafts``, where the next run finds and clears them.
    """

    def __init__(self, path: Path, *, resume: bool) -> None:
        self.path = path
        self.drafts = path / _DRAFTS
        self.clear_drafts()
        self.drafts.mkdir()
        # A power cut can leave a file that has its name but not its end.
        earlier = filter(zipfile.is_zipfile, self.files()) if resume else ()
        self._keys = {file.stem for file in earlier}
        self._at_hand: dict[str, SolvedTile] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._keys

    def __len__(self) -> int:
        return len(self._keys)

    def __setitem__(self, key: str, tile: SolvedTile) -> None:
        warnings = {notice.code: notice.message for notice in tile.notices}
        notes = json.dumps({"misfit": tile.misfit, "warnings": warnings})
        with (
            atomic_path(
                self.path / f"{key}.tile", self.drafts, name=f"A tile in {self.path.parent}"
            ) as draft,
            draft.open("wb") as file,
        ):
            missed: dict[str, Any] = tile.missed._asdict() if tile.missed else {}
            np.savez(file, values=tile.values, quality=tile.quality, notes=notes, **missed)
        self._keys.add(key)
        # The newest tile is usually wanted next, and then need not be read back.
        self._at_hand = {key: tile}

    def pop(self, key: str) -> SolvedTile:
        if key in self._at_hand:
            return self._at_hand.pop(key)
        file = self.path / f"{key}.tile"
        try:
            with np.load(file) as stored:
                values, quality = stored["values"], stored["quality"]
                notes = json.loads(stored["notes"].item())
                missed = Missed(*map(stored.get, Missed._fields)) if "sizes" in stored else None
        except (zipfile.BadZipFile, KeyError, ValueError) as error:
            file.unlink()
            raise HsisrError(
                f"{file} was damaged ({error}) and is now removed. Run again with --resume."
            ) from error
        notices = tuple(Notice(*warning) for warning in notes["warnings"].items())
        return SolvedTile(values, quality, Misfit(*notes["misfit"]), notices, missed)

    def files(self) -> list[Path]:
        return list(self.path.glob("*.tile"))

    def clear_drafts(self) -> None:
        shutil.rmtree(self.drafts, ignore_errors=True)

    def remove(self) -> None:
        """Delete what runs have put here, and the folder unless it holds anything else."""
        self.clear_drafts()
        for file in (*self.files(), self.path / _STATE_FILE):
            file.unlink(missing_ok=True)
        with suppress(OSError):
            self.path.rmdir()


@contextmanager
def resumable_tiles(path: Path, *, resume: bool) -> Iterator[TileFolder]:
    """A folder of tiles that is removed on success, and kept for --resume otherwise."""
    _claim(path)
    folder = TileFolder(path, resume=resume)
    if not resume and folder.files():
        warn(
            "tiles-not-reused",
            f"Starting afresh; --resume would use the finished tiles in {path}.",
            is_doubt=False,
        )
    try:
        yield folder
    except BaseException:
        if folder.files():
            folder.clear_drafts()
            warn(
                "tiles-kept",
                f"The finished tiles are kept in {path}: add --resume to go on.",
                is_doubt=False,
            )
        else:
            folder.remove()
        raise
    folder.remove()


def _claim(path: Path) -> None:
    state = path / _STATE_FILE
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        path.mkdir(parents=True, exist_ok=True)
        state.write_text(json.dumps({"format_version": FORMAT_VERSION}))
    try:
        version = int(json.loads(state.read_text())["format_version"])
    except (OSError, KeyError, TypeError, ValueError):
        raise HsisrError(
            f"{path} is in the way: finished tiles go there, and it is not a folder of tiles. "
            "Move it, or choose another name for the output."
        ) from None
    check_version(path, version, FORMAT_VERSION)

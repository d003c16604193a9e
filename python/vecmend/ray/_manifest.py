"""The folder of a saved index: a file for each shard, and a manifest that names them.

A save writes its shards under new names and then replaces the manifest, so the folder always holds
one whole save.
"""

from __future__ import annotations

import dataclasses
import errno
import fcntl
import json
import os
import re
import secrets
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vecmend._native import FormatError

NAME = "manifest.json"
_VERSION = 1
_SHARD_FILE = re.compile(r"shard-\d+-(?P<save>[0-9a-f]{16})\.vmi")


@dataclass(frozen=True)
class Manifest:
    dim: int
    metric: str
    storage: str
    next_id: int
    save: str
    """Sixteen hexadecimal digits, which tell this save's files from any other's."""
    sizes: list[int]
    """How many vectors each shard holds."""


def shard_file(folder: Path, save: str, shard: int) -> Path:
    return folder / f"shard-{shard}-{save}.vmi"


def _checksum(fields: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(fields, sort_keys=True).encode())


def read(folder: Path) -> Manifest:
    path = folder / NAME
    try:
        fields = dict(json.loads(path.read_bytes()))
        whole = fields.pop("checksum") == _checksum(fields)
        version = fields.pop("version")
        if whole and version == _VERSION:
            return Manifest(**fields)
    except (ValueError, TypeError, KeyError, RecursionError):
        whole = False
    if whole:
        raise FormatError(f"{path} is of format version {version}; open it with a later vecmend")
    raise FormatError(f"{path} is cut short, altered, or not the manifest of a sharded index")


def write(
    folder: Path, save_shards: Callable[[str], Manifest], done: Callable[[str], None]
) -> None:
    """Call `save_shards` with the name of a new save, commit it, and tell `done`."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # or two saves would delete each other's files
        save = secrets.token_hex(8)
        try:
            manifest = save_shards(save)
            for shard in range(len(manifest.sizes)):
                if not shard_file(folder, save, shard).is_file():
                    raise OSError(
                        f"shard {shard} saved into {folder} on its machine, but the file is not "
                        "there on this one; save to storage that every machine shares"
                    )
        except BaseException:
            _delete_saves(folder, lambda other: other == save)
            raise
        _commit(folder, manifest)
        done(save)
        _sync(folder)  # until then, a power cut could bring back the last manifest
        _delete_saves(folder, lambda other: other != save)


def _commit(folder: Path, manifest: Manifest) -> None:
    fields = {"version": _VERSION, **dataclasses.asdict(manifest)}
    draft = folder / f"{NAME}.new"
    with draft.open("w") as file:
        print(json.dumps({**fields, "checksum": _checksum(fields)}), file=file, flush=True)
        os.fsync(file.fileno())
    draft.replace(folder / NAME)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):  # some cannot sync one
            raise
    finally:
        os.close(descriptor)


def _delete_saves(folder: Path, doomed: Callable[[str], bool]) -> None:
    for path in folder.iterdir():
        if (match := _SHARD_FILE.fullmatch(path.name)) and doomed(match["save"]):
            path.unlink(missing_ok=True)

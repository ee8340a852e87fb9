"""The end of the store's append-only file after a power cut."""

import logging
import mmap
import re
import shlex
from pathlib import Path

log = logging.getLogger("driftgraph")

_BLOCK_BYTES = 2**16
_COMMAND, _ARGUMENT = re.compile(rb"\*(\d{1,9})\r\n"), re.compile(rb"\$(\d{1,12})\r\n")


def trim_zeros(data_dir: Path) -> None:
    """Cut off blocks that the file system had allotted but never written, and so never synced.

    A whole command ends in a line break, and the store itself drops half of one.
    """
    if (path := _newest_part(data_dir)) is None:
        return
    with path.open("r+b") as file:
        size = end = path.stat().st_size
        while end:
            file.seek(start := max(0, end - _BLOCK_BYTES))
            end = start + len(file.read(end - start).rstrip(b"\0"))
            if end > start:
                break
        if end < size:
            log.warning("%s ended in %d zeros, as after a power cut; cut off", path, size - end)
            file.truncate(end)


def advice(data_dir: Path) -> str | None:
    """What to do about damage that may have acknowledged writes behind it."""
    path = _newest_part(data_dir)
    if path is None or not (size := path.stat().st_size):
        return None
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        sound = _sound_bytes(content)
    if sound == size:
        return None
    return (
        f"{path} is damaged from byte {sound:,} of {size:,}. Restore a backup of the folder. Or "
        f"copy it, and give up all that was written after the damage with: "
        f"dd if=/dev/null of={shlex.quote(str(path))} bs=1 seek={sound}"
    )


def _newest_part(data_dir: Path) -> Path | None:
    manifest = data_dir / "appendonlydir/appendonly.aof.manifest"
    text = manifest.read_text(errors="replace") if manifest.exists() else ""
    names = re.findall(r"^file ([\w.]+) seq \d+ type i", text, re.M)
    return path if names and (path := manifest.with_name(names[-1])).exists() else None


def _sound_bytes(content: mmap.mmap) -> int:
    sound = 0
    while command := _COMMAND.match(content, sound):
        at = command.end()
        for _ in range(int(command[1])):
            if not (argument := _ARGUMENT.match(content, at)):
                return sound
            at = argument.end() + int(argument[1]) + 2
            if content[at - 2 : at] != b"\r\n":
                return sound
        sound = at
    return sound

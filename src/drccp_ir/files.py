"""Writing a file whole or not at all."""

import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from drccp_ir.errors import InputError

_NEW_FILE_MODE = 0o666


@contextmanager
def atomic_output(path: Path) -> Iterator[BinaryIO]:
    """A stream whose bytes replace ``path`` only once the block ends without an error."""
    target = Path(os.path.realpath(path))  # write through a link rather than replace it
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        # The draft of a private file is private too. A new file's mode is left to the umask.
        mode = stat.S_IMODE(target.stat().st_mode) | stat.S_IWUSR if target.exists() else _NEW_FILE_MODE
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())  # or a crash could leave the new name on an empty file
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if os.path.exists(draft):
            draft.unlink()

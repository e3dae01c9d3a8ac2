"""Writing a file so that, after a crash or a power cut, it holds either its old bytes or the new."""

import os
import uuid
from collections.abc import Iterable
from pathlib import Path

DRAFT_SUFFIX = ".partial"


def replace_file(path: Path, parts: Iterable[bytes]) -> None:
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}{DRAFT_SUFFIX}")
    try:
        with draft.open("wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

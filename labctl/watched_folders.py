"""Files in folders that other programs watch: virus scanners, and clients that sync to a cloud."""

import os
import re
import time
from pathlib import Path

#: Seconds between tries. A virus scanner lets go of a new file well within their sum.
PAUSES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.5)

_ONEDRIVE_VARIABLES = ("OneDrive", "OneDriveCommercial", "OneDriveConsumer")
_SYNCED_NAME = re.compile(
    r"(OneDrive|Dropbox|Google Drive|My Drive|iCloud ?Drive|Nextcloud)( ?[-(].*)?", re.I
)


def rename_patiently(draft: Path, target: Path) -> None:
    """Put `draft` in the place of `target`. On Windows that is refused while another program has one open."""
    for pause in PAUSES:
        try:
            draft.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    draft.replace(target)


def sync_client(path: Path) -> str | None:
    """The program that copies `path` to a cloud, as far as its name and the environment tell."""
    path = path.resolve()
    for variable in _ONEDRIVE_VARIABLES:
        root = os.environ.get(variable)
        if root and path.is_relative_to(Path(root).resolve()):
            return "OneDrive"
    for part in path.parts:
        if match := _SYNCED_NAME.fullmatch(part):
            return match[1]
    return None

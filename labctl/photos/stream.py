"""Saves one frame of a webcam or a network stream. The engine runs this as a process of its own.

The stream is opened anew for each picture, because one that is left unread gives old frames.
"""

import os
import sys
import time
from urllib.parse import quote, urlsplit

from labctl.photos.programs import STREAM_VARIABLE

#: Seconds for which a webcam's frames are passed over, while it sets its exposure.
SETTLING = 1.0
WEBCAMS = ("v4l2", "video4linux2", "dshow", "avfoundation")


def password_variable(camera: str) -> str:
    return f"LABCTL_PASSWORD_{camera.upper()}"


def with_password(address: str, camera: str) -> str:
    """An address that names a user gets its password from the environment, and so not from the record."""
    password = os.environ.get(password_variable(camera))
    parts = urlsplit(address)
    if not password or not parts.username or parts.password:
        return address
    user, _, host = parts.netloc.rpartition("@")
    return parts._replace(netloc=f"{user}:{quote(password, safe='')}@{host}").geturl()


def device_format(address: str) -> str | None:
    if address.startswith("/dev/video"):
        return "v4l2"
    return "dshow" if address.startswith("video=") else None


def save_frame(address: str, kind: str | None, file: str) -> None:
    import av

    options = {"rtsp_transport": "tcp"} if address.startswith("rtsp") else {}
    with av.open(address, format=kind, options=options) as source:
        ready = time.monotonic() + (SETTLING if kind in WEBCAMS else 0.0)
        for frame in source.decode(video=0):
            if time.monotonic() >= ready:
                frame.to_image().save(file, "JPEG", quality=95)  # type: ignore[no-untyped-call]
                return
    raise EOFError("the stream ended with no picture")


def main(camera: str, kind: str, file: str) -> str | None:
    """Gives what went wrong, if anything did."""
    try:
        address = with_password(os.environ[STREAM_VARIABLE], camera)
        save_frame(address, kind or device_format(address), file)
    except Exception as error:  # FFmpeg's own text ends with the address, which may hold a password
        return getattr(error, "strerror", None) or str(error)
    return None


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

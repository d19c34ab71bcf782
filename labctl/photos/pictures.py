"""Reads picture files. The originals are never changed."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PIL import Image, ImageOps

from labctl.errors import InputError
from labctl.photos.folder import MOST_BYTES, stored_path

#: Pillow knows many more, and would start Ghostscript for one of them.
FORMATS = ("JPEG", "PNG", "GIF", "WEBP", "TIFF", "BMP")
#: After a JPEG has been set to decode at a smaller size.
MOST_PIXELS = 80_000_000


@contextmanager
def opened(path: Path, pixels: int) -> Iterator[Image.Image]:
    """The picture, decoded to its end, and at least `pixels` across if it is that large."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"it is larger than {MOST_BYTES // 1_000_000} MB")
        with Image.open(path, formats=FORMATS) as image:
            image.draft("RGB", (pixels, pixels))
            if image.width * image.height > MOST_PIXELS:
                raise InputError(f"it has more than {MOST_PIXELS // 1_000_000} million pixels")
            image.load()  # a file that is only half copied opens well, and fails here
            yield image
    except InputError:
        raise
    except Exception:  # decoders raise many unrelated types
        raise InputError("it is not a picture that can be read") from None


def upright(run: Path, name: str, pixels: int) -> Image.Image:
    """A logged photo in plain colour, turned as the camera was held, and at most `pixels` across."""
    with opened(stored_path(run, name), pixels) as image:
        picture = ImageOps.exif_transpose(image)
        if picture.mode.startswith("I"):  # 16-bit grey, as image correlation cameras give
            picture = picture.convert("I").point(lambda level: level / 257)
        if picture.has_transparency_data:
            white = Image.new("RGBA", picture.size, "white")
            picture = Image.alpha_composite(white, picture.convert("RGBA"))
        picture = picture.convert("RGB")
    picture.thumbnail((pixels, pixels))
    return picture


def small_jpeg(run: Path, name: str, pixels: int) -> bytes:
    """For a page or a window. It has none of the original's tags, such as where it was taken."""
    picture = upright(run, name, pixels)
    picture.info.clear()
    out = io.BytesIO()
    picture.save(out, "JPEG", quality=82)
    return out.getvalue()

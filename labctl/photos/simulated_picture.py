"""The picture that a simulated run has in place of a camera's: a wall that leans, and cracks as it goes."""

import math
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

SIZE = 640, 480
#: The wall's corners at rest, in pixels.
LEFT, RIGHT, TOP, BASE = 230, 410, 110, 410


def draw_simulated_picture(file: Path, words: str, displacement: float, cycle: int) -> None:
    """`displacement` is in metres, and is drawn larger than life."""
    lean = 110 * math.tanh(displacement / 0.08) if math.isfinite(displacement) else 0.0

    def at(across: float, up: float) -> tuple[float, float]:
        """A point on the wall, by its shares of the width and the height."""
        return LEFT + across * (RIGHT - LEFT) + lean * up**1.5, BASE - up * (BASE - TOP)

    picture = Image.new("RGB", SIZE, "#39434e")
    pen = ImageDraw.Draw(picture)
    heights = [step / 10 for step in range(11)]
    pen.rectangle((150, BASE, 490, BASE + 30), "#8d8d86")
    pen.polygon([*(at(0, up) for up in heights), *(at(1, up) for up in reversed(heights))], "#c9c7bd")
    for number in range(min(cycle, 14)):
        up, reach = 0.06 + 0.045 * number, 0.6 - 0.03 * number
        for edge, way in ((0, 1), (1, -1)):
            crack = [at(edge, up), at(edge + way * reach / 2, up - 0.01), at(edge + way * reach, up * 0.6)]
            pen.line(crack, "#33302c")
    pen.rectangle((0, 0, SIZE[0], 44), "#cc79a7")
    pen.text((12, 8), "SIMULATED: no real specimen", "black", ImageFont.load_default(24))
    pen.text((12, 54), words, "white", ImageFont.load_default(20))
    picture.save(file, "JPEG")

import av
import numpy as np
import pytest

from labctl.cli import main


def test_the_loop_grows_beside_the_photo_of_its_time(make_run, tmp_path, capsys):
    run = make_run(name="$\\frac{", simulated=True)
    for point, (mm, colour) in enumerate([(10, "red"), (-10, "lime"), (20, "blue")], 1):
        run.peak(mm, 8 * mm**2, 1, point)
        run.photo(f"{point}.jpg", colour, camera="front")
        run.write([mm] * 5000, [8 * mm**2] * 5000)  # a long hold takes none of the film
    run.photo("other.jpg", "yellow", camera="back")
    run.end()
    assert main(["film", str(run.folder), str(tmp_path / "a.mp4"), "--duration", "0.8 s"]) == 0
    with av.open(tmp_path / "a.mp4") as film:
        frames = [frame.to_ndarray(format="rgb24") for frame in film.decode(video=0)]
    assert len(frames) == 20 and frames[0].shape == (720, 1280, 3)
    colours = [tuple((frame[360, 320] > 128).tolist()) for frame in frames]
    assert list(dict.fromkeys(colours)) == [(1, 1, 1), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    ink = [(frame[60:660, 640:, 0] < 200).sum() for frame in frames[::6]]
    assert (np.diff(ink) > 0).all()


@pytest.mark.parametrize(
    ("name", "more", "cause"),
    [
        ("a.avi", [], "does not end in .mp4"),
        ("no/a.mp4", [], "cannot be written"),
        ("a.mp4", ["--camera", "side"], 'no photo from "side"'),
        ("a.mp4", ["--duration", "2 h"], "--duration"),
    ],
)
def test_a_refusal_leaves_no_file(run, tmp_path, capsys, name, more, cause):
    run.peak(10, 80, 1, 1)
    assert main(["film", str(run.folder), str(tmp_path / name), *more]) == 2
    assert cause in capsys.readouterr().err and not list(tmp_path.glob("a.*"))

import numpy as np
import pytest

from spect_ext.io import FileFormatError
from spect_ext.io._angle_lists import read_angles

DEGREES = (300 + 7.5 * np.arange(12)) % 360
WORDS = [f"{angle:g}" for angle in DEGREES]
COMMAS = [word.replace(".", ",") for word in WORDS]


def table(title, row):
    return "\n".join([title, *(row.format(k, w, c) for k, (w, c) in enumerate(PAIRS))])


PAIRS = list(zip(WORDS, COMMAS, strict=True))
FORMS = {
    "title": table("Angle (deg)", "{1}"),
    "title with numbers": table("Scan 3, 12 views", "{2}"),
    "degree signs": table("# Winkel in °", "{1}°"),
    "spaced units": table("", "{1} deg"),
    "row": ",".join(WORDS),
    "row with decimal commas": ";".join(COMMAS),
    "spaced decimal commas": " ".join(COMMAS),
    "wrapped": "\n".join(", ".join(WORDS[k : k + 5]) for k in (0, 5, 10)),
    "wrapped evenly": "\n".join(",".join(WORDS[k : k + 4]) for k in (0, 4, 8)),
    "list": str(DEGREES.tolist()),
    "numpy": repr(DEGREES.astype(np.float32)),
    "matlab": f"theta = [{'; '.join(WORDS)}]; % degrees",
    "counted": table("", "{0}\t{1}"),
    "counted with commas": table("", "{0},{1}"),
    "named column": table("radius,angle,time", "2{0}.5,{1},{0}"),
    "named, with units": table("view;angle;radius\n;deg;mm", "{0};{2};250"),
    "quoted": table('"view","angle"', '{0},"{2}"'),
    "file names": table("file, angle", "view{0}.tif, {1}"),
    "radians": "theta [rad]\n" + "\n".join(map(str, np.radians(DEGREES))),
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_ordinary_forms(tmp_path, text, encoding):
    (tmp_path / "a.txt").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_angles(tmp_path / "a.txt") == pytest.approx(DEGREES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n30\n6O\n90", "line 3"),
        ("0-\n30\n60", "line 1"),
        ("(30)\n0\n30", "line 1.*negative"),
        ("# both\n0 200\n30 210\n60 220", "line 2.*unclear"),
        ("angles", "not a list of numbers"),
    ],
)
def test_what_is_unclear_names_its_line(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(FileFormatError, match=message):
        read_angles(tmp_path / "a.txt")

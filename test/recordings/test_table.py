import numpy as np
import pytest

import descest_ros as de
from descest_ros.recordings.table import Table

TEXT = "time,u,y,note\n0,1.5,1e-9,café\n0.5,-2,,\n1,NaN,3.25,x\n"
VALUES = [[0, 1.5, 1e-9, np.nan], [0.5, -2, np.nan, np.nan], [1, np.nan, 3.25, np.nan]]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return list(Table(tmp_path / "a.csv", ["u", "y"], ["true_x"]).rows())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", "\t"),
        TEXT.replace(",", ", ").replace("time, u", " Time , U "),
        "Run 7, left wheel\n\n" + TEXT.replace("\n0.5", "\n\n,,,\n0.5") + "\n",
        "sep=,\n# " + TEXT,
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    np.testing.assert_array_equal(read(tmp_path, text, encoding), VALUES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header"),
        ("time,u,yy\n", "line 1: a column is missing.*'y'.*known: time, u, yy"),
        ("time,u,y,y\n", "line 1: expected one column 'y', found 2"),
        ("time,u,y\n0,1,2\n1,1,5,2\n", "line 3: expected 3 cells like the header, found 4"),
        ("time,u,y\n0,1\n", "line 2: expected 3 cells"),
        ("time,u,y\n0,1,fast\n", "line 2: y: expected a number, found 'fast'"),
        ("time,u,y\n#DIV/0!,1,2\n", "line 2: time: expected a number"),
        ("time,u,y\n,1,2\n", "line 2: time: expected seconds"),
        ("time;u;y\n0;1,5;2\n1;1.234;2\n", "line 3: .* on line 2 use different decimal marks"),
        (
            "time;u;y\n0;1,234;2\n",
            "line 2: '1,234' may have a decimal comma or a thousands separator",
        ),
        ("time,u,y\n" + "1" * (2 << 20), "line 2: longer than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_wrong_or_ambiguous_is_named_with_its_line(tmp_path, text, words):
    with pytest.raises(de.DataError, match=words):
        read(tmp_path, text)

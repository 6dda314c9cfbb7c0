import io
import os
import threading

import numpy as np
import pytest

from hybridagg.errors import InputError
from hybridagg.files.output import check_writable, write_csv, write_whole
from hybridagg.files.text import read_text


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding):
    (tmp_path / "a").write_bytes("t = 23 °C\r\nø\r€".encode(encoding))
    assert read_text(tmp_path / "a", 1000) == "t = 23 °C\nø\n€"


def test_a_stated_encoding_is_used(tmp_path):
    (tmp_path / "a").write_bytes("Łódź".encode("cp1250"))
    assert read_text(tmp_path / "a", 1000, "cp1250") == "Łódź"


@pytest.mark.parametrize(
    ("name", "words"),
    [("none", "no such file"), (".", "folder"), ("big", "limit"), ("binary", "not a text")],
)
def test_unreadable_files(tmp_path, name, words):
    (tmp_path / "big").write_text("x" * 1001)
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match=words):
        read_text(tmp_path / name, 1000)


def test_csv_has_twelve_digits_and_no_formulas():
    stream = io.StringIO()
    write_csv(stream, {"x": np.array([1 / 3, np.nan, -0.0]), "=y": ["=1+1", "a,b", -2]})
    assert stream.getvalue() == "x,'=y\n0.333333333333,'=1+1\n,\"a,b\"\n0,-2\n"


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    write_csv(path, {"x": [1]})
    with pytest.raises(ZeroDivisionError), write_whole(path) as temporary:
        assert temporary.suffix == ".csv"
        temporary.write_text("half")
        raise ZeroDivisionError
    assert path.read_text() == "x\n1\n"
    assert list(tmp_path.iterdir()) == [path]


def test_checking_a_path_leaves_nothing(tmp_path):
    check_writable(tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())
    for path in (tmp_path, tmp_path / "none" / "out.csv", tmp_path / ("x" * 300)):
        with pytest.raises(InputError):
            check_writable(path)


@pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")
def test_links_modes_and_pipes_survive(tmp_path):
    real, link, pipe, new = (tmp_path / name for name in ("real", "link", "pipe", "new"))
    real.touch()
    write_csv(new, {"x": [1]})
    assert new.stat().st_mode == real.stat().st_mode
    link.symlink_to(real)
    write_csv(link, {"x": [1]})
    assert link.is_symlink() and real.read_text() == "x\n1\n"
    os.mkfifo(pipe)
    threading.Thread(target=write_csv, args=(pipe, {"x": [2]}), daemon=True).start()
    assert read_text(pipe, 100) == "x\n2\n"


def test_a_carriage_return_stays_within_its_cell():
    write_csv(stream := io.StringIO(newline=""), {"name": ["a\r=2+2"], "x": [1]})
    assert stream.getvalue() == 'name,x\n"a\r=2+2",1\n'

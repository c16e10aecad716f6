import os

import pytest
from support.files import save

import gpumesh as gm
from gpumesh._base.atomic import atomic_write


@pytest.fixture(params=["unnamed", "named"], autouse=True)
def kind_of_temporary_file(request, monkeypatch):
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "file").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "file") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("file", b"old")]


def test_a_write_goes_through_a_link_and_keeps_the_permissions(tmp_path):
    (tmp_path / "file").touch(0o600)
    (tmp_path / "link").symlink_to("file")
    with atomic_write(tmp_path / "link") as file:
        file.write(b"new")
    assert ((tmp_path / "file").read_bytes(), (tmp_path / "file").stat().st_mode & 0o777) == (b"new", 0o600)
    assert (tmp_path / "link").is_symlink()


def test_only_regular_files_are_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="not a regular file"), atomic_write(tmp_path / "pipe"):
        pass


def test_the_input_is_not_overwritten_under_another_name(tmp_path):
    source = save(tmp_path / "in.png")
    (tmp_path / "link.png").symlink_to(source)
    with pytest.raises(ValueError, match="would overwrite the input"):
        gm.resize_file(source, tmp_path / "link.png", scale=2)

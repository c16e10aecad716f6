import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.files import contents, images_in, make_tree, pixels_of, save
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._datasets import folder, journal, processes, worker

pytestmark = pytest.mark.filterwarnings("ignore:.* skipped")


@pytest.fixture
def source(tmp_path):
    return make_tree(tmp_path / "in", 8)


@pytest.fixture
def target(tmp_path):
    return tmp_path / "out"


def in_processes(monkeypatch, forks):
    monkeypatch.setattr(folder, "_FILES_WORTH_FORKING", 1)
    monkeypatch.setattr(folder, "_FILES_WORTH_INTERPRETERS", 1)
    monkeypatch.setattr(folder, "get_num_threads", lambda: 2)
    monkeypatch.setattr(processes, "can_fork", lambda: forks)


def unbroken(source, **options):
    gm.resize_folder(source, source.parent / "unbroken", **{"scale": 2, **options})
    return contents(source.parent / "unbroken")


def test_the_tree_is_mirrored_with_the_bytes_of_single_files(source, target, tmp_path, backend):
    summary = gm.resize_folder(source, target, scale=2, quality=80, backend=backend)
    assert (summary.written, summary.failed) == (8, 0)
    assert contents(target).keys() == contents(source).keys() | {journal.NAME}
    for name, data in images_in(target).items():
        gm.resize_file(source / name, tmp_path / "single" / name, scale=2, quality=80)
        assert data == (tmp_path / "single" / name).read_bytes()


@pytest.mark.parametrize("forks", [True, False])
def test_processes_write_what_threads_do_and_outlive_the_death_of_one(source, target, monkeypatch, forks):
    expected, answer, killed = unbroken(source), processes._Pool._answer, []

    def kill_once(pool, process):
        outcomes = answer(pool, process)
        if not killed:
            killed.append(os.kill(process._id, signal.SIGKILL))
        return outcomes

    in_processes(monkeypatch, forks)
    monkeypatch.setattr(processes._Pool, "_answer", kill_once)
    failed = gm.resize_folder(source, target, scale=2).failed
    assert killed and failed <= 1
    assert gm.resize_folder(source, target, scale=2).written == failed
    assert contents(target) == expected


def test_a_file_that_crashes_its_decoder_fails_alone(tmp_path, target, monkeypatch):
    source, decode = make_tree(tmp_path / "in", 100), worker.Worker._decode  # several files a share

    def crash(self, task):
        return os._exit(9) if task.source == "a/0052.png" else decode(self, task)

    in_processes(monkeypatch, forks=True)
    monkeypatch.setattr(worker.Worker, "_decode", crash)
    summary = gm.resize_folder(source, target, scale=2)
    assert (summary.written, len(images_in(target))) == (99, 99)
    assert [(path.name, why[:13]) for path, why in summary.failures] == [("0052.png", "a worker died")]


@pytest.mark.parametrize(
    "options",
    [
        *(
            {"scale": scale, "method": method}
            for scale in (2, 0.6)
            for method in ("ddt", "ddt-cubic", "nearest", "bilinear", "bicubic")
        ),
        {"scale": 1.7, "rule": "overlap", "quality": 60, "align_corners": True},
        {"shape": (9, 30), "fit": "cover", "rule": "basic", "antialias": "lanczos"},
        {"scale": 2, "max_pixels": 300},
    ],
)
def test_the_short_cut_for_bare_jpegs_changes_nothing(tmp_path, target, monkeypatch, options):
    source, rgb = tmp_path / "in", noise((17, 21, 3))
    kinds = [{}, {"subsampling": 0}, {"subsampling": 1}, {"dpi": (300, 72)}, {"restart_marker_rows": 1}]
    kinds += [{"progressive": True}, {"comment": "note"}, {"xmp": b'<x tiff:Orientation="6"/>'}]
    for index, kind in enumerate(kinds):
        save(source / f"{index}.jpg", rgb, **kind)
    data = save(source / "grey.jpg", rgb[..., 0]).read_bytes()
    odd = {"followed": data * 2, "oblong": data[:14] + b"\0\2" + data[16:]}
    for name, changed in odd.items():
        (source / f"{name}.jpg").write_bytes(changed)
    monkeypatch.setattr(folder, "get_num_threads", lambda: 1)
    took, decode = [], worker.Worker._decode
    monkeypatch.setattr(worker.Worker, "_decode", lambda self, task: took.append(task) or decode(self, task))
    with pytest.warns(gm.LossWarning):
        short = gm.resize_folder(source, target, backend="cpu", **options)
        assert len(took) == (11 if "max_pixels" in options else 5)
        monkeypatch.setattr(worker.bare_jpegs, "MOST_BYTES", 0)
        long = gm.resize_folder(source, tmp_path / "long", backend="cpu", **options)
    assert (short.failures, short.losses, contents(target)) == (
        long.failures,
        long.losses,
        contents(tmp_path / "long"),
    )


def test_a_damaged_jpeg_on_the_short_cut_fails_alone(tmp_path, target, monkeypatch):
    data = [save(tmp_path / f"in/{index}.jpg", noise((17, 21, 3))).read_bytes() for index in range(3)][1]
    (tmp_path / "in/1.jpg").write_bytes(data[:-99] + data[-2:])
    monkeypatch.setattr(folder, "get_num_threads", lambda: 1)
    summary = gm.resize_folder(tmp_path / "in", target, scale=2)
    assert (summary.written, [(path.name, "truncated" in why) for path, why in summary.failures]) == (
        2,
        [("1.jpg", True)],
    )


def test_a_program_with_threads_is_not_forked():
    with ThreadPoolExecutor(1) as pool:
        assert not pool.submit(processes.can_fork).result()


def test_a_gpu_gets_mixed_sizes_in_one_batch(source, target, monkeypatch):
    batches, resized = [], worker.resized
    (source / "bad.png").write_bytes(b"no image")
    save(source / "alpha.png", noise((5, 4, 4)))
    expected = unbroken(source, backend="cpu")
    monkeypatch.setattr(
        worker, "resized", lambda held, *how: batches.append(len(held)) or resized(held, *how)
    )
    assert gm.resize_folder(source, target, scale=2, backend="cuda").failed == 1
    assert (batches, contents(target)) == ([9], expected)


def test_bad_files_are_named_and_others_passed_over(source, target):
    (source / "cut.jpg").write_bytes((source / "a/0001.jpg").read_bytes()[:300])
    (source / "empty.png").touch()
    (source / "photo.heic").write_bytes(b"\0\0\0\x18ftypheic")
    (source / "gone.png").symlink_to("nowhere")
    (source / "notes.txt").write_text("BMW P1 labels")
    (source / "._0000.png").write_bytes(b"\0\5\26\7")
    os.mkfifo(source / "pipe.png")
    save(source / "no-ending", format="png")
    told = []
    summary = gm.resize_folder(source, target, scale=2, on_error=lambda *failure: told.append(failure))
    assert (summary.written, summary.failed, summary.not_images) == (9, 4, 3)
    assert {path.name for path, _ in told} == {"cut.jpg", "empty.png", "photo.heic", "gone.png"}
    assert told == summary.failures
    assert pixels_of(target / "no-ending").shape == (12, 18, 3)


def test_a_failure_that_no_one_listens_for_is_a_warning(source, target):
    (source / "empty.png").touch()
    with pytest.warns(gm.LossWarning, match="empty.png: skipped: the file is empty"):
        gm.resize_folder(source, target, scale=2)


def test_names_of_any_bytes_are_resumed(source, target):
    for name in (b"caf\xe9.png", b"two\nlines.png", b'-"quoted".png'):
        save(source / os.fsdecode(name))
    assert gm.resize_folder(source, target, scale=2).written == 11
    assert gm.resize_folder(source, target, scale=2).already_done == 11


def test_a_second_run_does_only_what_is_missing_damaged_or_changed(source, target):
    gm.resize_folder(source, target, scale=2)
    (target / "0000.png").unlink()
    (target / "0003.jpg").write_bytes(b"")
    save(source / "0006.png", seed=99)
    save(source / "new.png")
    summary = gm.resize_folder(source, target, scale=(2.0, np.float32(2)), backend="numpy")
    assert (summary.written, summary.already_done) == (4, 5)
    assert contents(target) == unbroken(source)


def test_kill_and_resume_equals_an_unbroken_run(tmp_path, target):
    source = make_tree(tmp_path / "in", 300)
    command = [sys.executable, "-m", "gpumesh", "resize", source, target, "--scale", "12"]
    with subprocess.Popen([*command, "--threads", "2"], stderr=subprocess.PIPE) as process:
        while not (target / "0012.png").exists() and process.poll() is None:
            time.sleep(0.002)
        process.kill()
        assert process.communicate(timeout=60)[1] == b""  # returns once its workers have gone too
    assert process.returncode == -signal.SIGKILL
    expected, left = unbroken(source, scale=12), images_in(target)
    assert 0 < len(left) < 300
    assert left.items() <= expected.items()
    assert gm.resize_folder(source, target, scale=12).already_done == len(left)
    assert contents(target) == expected


@pytest.mark.parametrize("where", ["image", "journal"])
def test_a_full_disk_stops_the_run_and_it_resumes(source, target, monkeypatch, where):
    expected, calls = unbroken(source), []
    owner, name = (worker.Worker, "_write") if where == "image" else (journal.Journal, "append")
    real = getattr(owner, name)

    def fill_up(first, second, *rest):
        calls.append(1)
        if len(calls) <= 4:
            return real(first, second, *rest)
        with rest[0] if where == "image" else first.path.open("ab") as file:
            file.write(b'["half')
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space.*run again to resume"):
        patch.setattr(owner, name, fill_up)
        gm.resize_folder(source, target, scale=2, backend="cpu")
    left = contents(target)
    del left[journal.NAME]
    assert left.items() < expected.items()
    assert gm.resize_folder(source, target, scale=2).already_done == len(left)
    assert contents(target) == expected


@pytest.mark.parametrize("other", [{"scale": 3}, {"method": "bicubic"}, {"quality": 50}, {"format": "bmp"}])
def test_other_settings_are_refused_or_start_again(source, target, other):
    gm.resize_folder(source, target, scale=2)
    (source / "0000.png").unlink()  # its old result must not stay among the new ones
    before = contents(target)
    with pytest.raises(ValueError, match=rf"other settings \({next(iter(other))}.*--overwrite"):
        gm.resize_folder(source, target, **{"scale": 2, **other})
    assert contents(target) == before
    (target / "notes.txt").write_bytes(b"mine")
    gm.resize_folder(source, target, **{"scale": 2, **other}, overwrite=True)
    assert contents(target) == {**unbroken(source, **other), "notes.txt": b"mine"}


def test_files_in_the_way_are_not_replaced_unasked(source, target):
    before = save(target / "0000.png", seed=7).read_bytes()
    with pytest.raises(FileExistsError, match=r"0000.png would be replaced"):
        gm.resize_folder(source, target, scale=2)
    assert contents(target) == {"0000.png": before}
    assert gm.resize_folder(source, target, scale=2, overwrite=True).written == 8


def test_another_input_does_not_take_over_outputs_but_a_moved_one_resumes(source, target, tmp_path):
    gm.resize_folder(source, target, scale=2)
    save(tmp_path / "other/0000.png", seed=3)
    with pytest.raises(FileExistsError):
        gm.resize_folder(tmp_path / "other", target, scale=2)
    moved = source.rename(tmp_path / "moved")
    assert gm.resize_folder(moved, target, scale=2).already_done == 8


def test_two_inputs_never_claim_one_output(tmp_path, target):
    source = tmp_path / "in"
    for seed, name in enumerate(["a.bmp", "a.png", "a.tif"]):
        save(source / name, seed=seed)
    with pytest.warns(gm.LossWarning, match="another file's output"):
        gm.resize_folder(source, target, scale=1, format="png")
    for name, output in {"a.png": "a.png", "a.bmp": "a.bmp.png", "a.tif": "a.tif.png"}.items():
        assert_same_bytes(pixels_of(target / output), pixels_of(source / name))
    before = images_in(target)
    save(source / "a.bmp.png", seed=4)
    with pytest.warns(gm.LossWarning, match="a.bmp.png.png"):
        assert gm.resize_folder(source, target, scale=1, format="png").written == 1
    assert images_in(target).items() > before.items()


def test_outputs_inside_the_input_are_not_read_back(source):
    (source / "a/loop").symlink_to(source)
    assert gm.resize_folder(source, source / "a/big", scale=2).written == 8
    assert gm.resize_folder(source, source / "a/big", scale=2).written == 0
    with pytest.warns(gm.LossWarning, match="output of another run"):
        assert gm.resize_folder(source, source / "bigger", scale=3).written == 8


def test_sources_are_never_overwritten(source, tmp_path):
    save(source / "in/0000.png", seed=5)  # its output, one folder up, is a source
    save(source / "in/fresh.png")
    (tmp_path / "links").mkdir()
    (tmp_path / "links/0000.png").symlink_to(source / "0000.png")
    before = contents(source)
    with pytest.raises(ValueError, match="inputs are never overwritten"):
        gm.resize_folder(source, source / "a/..", scale=2, overwrite=True)
    assert gm.resize_folder(source, tmp_path, scale=2, overwrite=True).failed == 2
    summary = gm.resize_folder(tmp_path / "links", source, scale=2, overwrite=True)
    assert "would overwrite an input" in summary.failures[0][1]
    assert contents(source) == before


def test_one_run_at_a_time(source, target):
    target.mkdir()
    with journal.exclusive(target), pytest.raises(ValueError, match="another run"):
        gm.resize_folder(source, target, scale=2)


def test_losses_are_all_counted_but_not_all_shown(tmp_path, target):
    for index in range(25):
        save(tmp_path / f"in/{index}.png", noise((2, 2, 4)))
    with pytest.warns(gm.LossWarning, match="transparency") as caught:
        summary = gm.resize_folder(tmp_path / "in", target, scale=2, format="jpeg")
    assert (len(caught), list(summary.losses.values())) == (20, [25])
    with Image.open(target / "0.jpg") as image:
        assert image.format == "JPEG"


def test_a_journal_of_version_1_still_resumes(tmp_path, target):
    source = tmp_path / "in"
    source.mkdir()
    for name in ("done.pgm", "café.pgm", "cut short.pgm"):
        (source / name).write_bytes(b"P5\n1 1\n255\n\x80")
        os.utime(source / name, ns=(0, 1_700_000_000_000_000_000))
    target.mkdir()
    for name in ("done.pgm", "café.pgm"):
        (target / name).write_bytes(b"P5\n2 2\n255\nkept")
    shutil.copy(Path(__file__).with_name("resume_v1.jsonl"), target / journal.NAME)
    summary = gm.resize_folder(source, target, scale=2)
    assert (summary.already_done, summary.written) == (2, 1)
    assert (target / "done.pgm").read_bytes().endswith(b"kept")


@pytest.mark.parametrize(("header", "message"), [('{"version": 2}', "newer gpumesh"), ("[", "damaged")])
def test_a_journal_that_cannot_be_read_is_refused(source, target, header, message):
    target.mkdir()
    (target / journal.NAME).write_text(header)
    with pytest.raises(ValueError, match=message):
        gm.resize_folder(source, target, scale=2)


def test_starting_again_deletes_nothing_outside_the_folder(source, target, tmp_path):
    gm.resize_folder(source, target, scale=2)
    (tmp_path / "mine").write_bytes(b"1234")
    with (target / journal.NAME).open("a") as file:
        for name in ("../mine", str(tmp_path / "mine")):
            print(json.dumps(["x", name, 1, 1, 4]), file=file)
    gm.resize_folder(source, target, scale=3, overwrite=True)
    assert (tmp_path / "mine").exists()


@pytest.mark.parametrize("wrong", [{"scale": 0}, {"method": "best"}, {"quality": 0}, {"format": "pdf"}])
def test_wrong_arguments_are_refused_before_anything_is_made(source, target, wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        gm.resize_folder(source, target, **{"scale": 2, **wrong})
    assert not target.exists()

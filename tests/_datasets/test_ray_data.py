"""Against a real Ray instance, which the tests start on loopback as `--ray` does."""

import os
import signal
import time
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pytest
from support.files import contents, make_tree, save
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._datasets import bare_jpegs, folder, ray_data
from gpumesh._datasets.worker import Worker


@pytest.fixture(scope="module")
def ray():
    with ray_data.connected("local", num_cpus=2, num_gpus=0, object_store_memory=100 * 2**20) as ray:
        yield ray


def test_the_local_instance_is_on_loopback_and_has_no_server_that_calls_out(ray):
    assert [node["NodeManagerAddress"] for node in ray.nodes()] == ["127.0.0.1"]
    assert "dashboard" not in ray._private.worker._global_node.all_processes
    assert os.environ["RAY_USAGE_STATS_ENABLED"] == "0"


@pytest.mark.filterwarnings("ignore:.* skipped", "ignore::DeprecationWarning")
def test_ray_writes_what_a_local_run_writes_though_workers_are_killed(ray, tmp_path, monkeypatch):
    source, killed = make_tree(tmp_path / "in", 40), tmp_path / "killed"
    save(source / os.fsdecode(b"caf\xe9.png"))
    (source / "broken.png").write_bytes(b"no image")
    local = gm.resize_folder(source, tmp_path / "local", scale=2)

    @dataclass(frozen=True)
    class Mortal(Worker):
        def _decode(self, task):
            if task.source == "a/0016.png" and not killed.exists():
                killed.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return super()._decode(task)

    monkeypatch.setattr(folder, "Worker", Mortal)
    remote = gm.resize_folder(source, tmp_path / "ray", scale=2, ray="local")
    assert killed.exists()
    assert (remote.written, remote.failures) == (41, local.failures)
    assert contents(tmp_path / "ray") == contents(tmp_path / "local")


def test_a_file_that_kills_each_worker_is_reported_and_the_rest_go_on(tmp_path, monkeypatch):
    class Death(BaseException):
        pass

    def decode(self, task, real=Worker._decode):
        if task.source == "0003.jpg":
            raise Death
        return real(self, task)

    monkeypatch.setattr(Worker, "_decode", decode)
    monkeypatch.setattr(bare_jpegs, "MOST_BYTES", -1)
    monkeypatch.setattr(ray_data, "set_num_threads", lambda _: None)
    make_tree(tmp_path / "in", 7)
    worker = Worker(tmp_path / "in", tmp_path, folder.Recipe(gm.Resize(scale=2)), folder.FileOptions())
    tasks = [ray_data.Task(path.name, path.name, 0, 0) for path in sorted((tmp_path / "in").glob("0*"))]
    (offset,) = ray_data._write_shares(tasks, 9, tmp_path / ray_data._TASK_LIST)
    for _ in range(3):  # as Ray would, with a new actor each time
        with pytest.raises(Death):
            list(ray_data._Actor(worker, 1)._run_share(offset))
    outcomes = ray_data._Actor(worker, 1)._run_share(offset)
    assert [outcome.error and outcome.error[:14] for outcome in outcomes] == [None, "2 workers died", None]


def test_map_batches_with_equal_and_mixed_sizes(ray):
    images = [noise((4 + max(seed - 3, 0), 6, 3), seed=seed) for seed in range(8)]
    rows = (
        ray.data.from_items(
            [{"image": image, "id": number} for number, image in enumerate(images)], override_num_blocks=2
        )
        .map_batches(
            gm.ResizeBatch,
            fn_constructor_kwargs={"scale": 2},
            compute=ray.data.ActorPoolStrategy(size=1),
            batch_size=4,
        )
        .take_all()
    )
    assert sorted(row["id"] for row in rows) == list(range(8))
    for row in rows:
        assert_same_bytes(row["image"], gm.resize(images[row["id"]], scale=2))


@pytest.mark.parametrize(
    ("shape", "layout"), [((2, 4, 5, 3), None), ((2, 4, 5), None), ((2, 3, 4, 5), "CHW")]
)
def test_a_read_only_batch_of_any_layout(shape, layout):
    images = noise(shape)
    images.flags.writeable = False
    result = gm.ResizeBatch(scale=2, column="x", output_column="y", layout=layout)({"x": images})
    assert result["x"] is images
    assert_same_bytes(result["y"], np.stack([gm.resize(image, scale=2, layout=layout) for image in images]))
    with pytest.raises(ValueError, match=r"column must be one of the batch's, \['x'\], got 'image'"):
        gm.ResizeBatch(scale=2)({"x": images})


def test_one_actor_for_each_gpu_or_else_for_each_cpu():
    nodes = [{"CPU": 8}, {"CPU": 16, "GPU": 4}, {"CPU": 12, "GPU": 2}]
    assert ray_data.actor_pool(nodes, "auto", may_grow=False) == (6, 4, 1)
    assert ray_data.actor_pool(nodes, "cpu", may_grow=False) == (36, 1, 0)
    assert ray_data.actor_pool(nodes[:1], "auto", may_grow=False) == (8, 1, 0)
    with pytest.raises(RuntimeError, match="no GPU"):
        ray_data.actor_pool(nodes[:1], "cuda", may_grow=False)


@pytest.mark.parametrize(("backend", "lacks", "gpus"), [("cuda", "GPU", 1), ("auto", "CPU", 0)])
def test_a_cluster_with_no_workers_yet_is_asked_for_them(ray, tmp_path, backend, lacks, gpus):
    head = mock.Mock(**{"nodes.return_value": [{"Alive": True, "Resources": {"memory": 1e9}}]})
    head.data.ActorPoolStrategy = ray.data.ActorPoolStrategy
    worker = Worker(
        tmp_path, tmp_path, folder.Recipe(gm.Resize(scale=2, backend=backend)), folder.FileOptions()
    )
    with pytest.warns(UserWarning, match=f"no {lacks} yet"):
        ray_data._dataset(head, worker, [ray_data.Task("a", "a", 0, 0)] * 1000, 1000, may_grow=True)
    asked = head.data.from_items().map_batches.call_args.kwargs
    assert (asked["num_gpus"], asked["compute"].initial_size, asked["compute"].max_size) == (gpus, 1, 250)


@pytest.mark.slow
def test_the_pool_grows_into_resources_that_it_was_not_planned_for(ray, tmp_path, monkeypatch):
    @dataclass(frozen=True)
    class Slow(Worker):
        def _decode(self, task):
            (tmp_path / f"actor-{os.getpid()}").touch()
            time.sleep(0.5 if len(list(tmp_path.glob("actor-*"))) < 2 else 0)
            return super()._decode(task)

    monkeypatch.setattr(folder, "Worker", Slow)
    monkeypatch.setattr(ray_data, "actor_pool", lambda *_: ray_data.Pool(0, 1, 0))
    with pytest.warns(UserWarning, match="no CPU yet"):  # "auto" is the connection that is open
        summary = gm.resize_folder(make_tree(tmp_path / "in", 120), tmp_path / "out", scale=2, ray="auto")
    assert (summary.written, len(list(tmp_path.glob("actor-*")))) == (120, 2)


@pytest.fixture
def unstarted(monkeypatch):
    """Ray, with an `init` that starts nothing and only sets a handler, as the real one does."""
    import ray

    monkeypatch.setattr(ray, "is_initialized", lambda: False)
    monkeypatch.setattr(ray, "shutdown", mock.Mock())
    monkeypatch.setattr(
        ray, "init", mock.Mock(side_effect=lambda *_, **__: signal.signal(signal.SIGTERM, print))
    )
    monkeypatch.setenv("RAY_ADDRESS", "local")
    return ray


@pytest.mark.parametrize("address", ["local", " Local", "", "auto"])
@pytest.mark.parametrize("name", ["node.Node.start_api_server", "ray_constants.ENABLE_RAY_CLUSTER"])
def test_no_local_instance_starts_if_a_private_name_has_moved(unstarted, monkeypatch, name, address):
    monkeypatch.delattr(f"ray._private.{name}")
    with pytest.raises(RuntimeError, match="cannot be kept off the network"), ray_data.connected(address):
        pass
    unstarted.init.assert_not_called()


def test_the_callers_handler_for_sigterm_comes_back(unstarted):
    before = signal.getsignal(signal.SIGTERM)
    with ray_data.connected("local"):
        assert signal.getsignal(signal.SIGTERM) is print
    assert signal.getsignal(signal.SIGTERM) is before

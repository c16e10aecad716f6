import sys

import pytest

import gpumesh as gm
from gpumesh._studies.peers import PEERS, installed_peers, load_peer
from gpumesh._studies.scenes import draw_scene

# dB. Two of them sharpen more (a = -0.75), and libvips puts its samples a fraction of a pixel aside.
LOOSER = {
    ("opencv", "bicubic"): 42,
    ("torch", "bicubic"): 42,
    ("libvips", "bilinear"): 28,
    ("libvips", "bicubic"): 28,
}


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("name", PEERS)
def test_each_peer_does_the_work_that_it_is_timed_for(name, channels):
    if not (peer := load_peer(name)):
        pytest.skip(f"{name} is not installed")
    image = draw_scene("mixed", (40, 60))[..., :channels].copy()
    before = peer.get_threads()
    with peer.threads(1):
        assert peer.get_threads() == 1
        for method in peer.methods:
            result = peer.to_array(peer.prepare(method, image, (80, 180))())
            least = LOOSER.get((name, method), 55)
            assert gm.metrics.psnr(gm.resize(image, (80, 180), method=method), result) > least
    assert peer.get_threads() == before
    assert peer.version[0].isdigit()


def test_absent_peers_are_left_out(monkeypatch):
    for peer in PEERS.values():
        if peer.name != "pillow":
            monkeypatch.setitem(sys.modules, peer.module, None)
    assert [peer.name for peer in installed_peers()] == ["pillow"]


def test_a_broken_peer_is_left_out_with_a_warning(monkeypatch, tmp_path):
    (tmp_path / "cv2.py").write_text("raise ImportError('libGL.so.1 is missing')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cv2", raising=False)
    with pytest.warns(UserWarning, match="opencv is left out.*libGL"):
        assert load_peer("opencv") is None

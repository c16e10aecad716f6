import importlib

import pytest


@pytest.fixture
def no_extras(monkeypatch):
    """The codecs find none of their optional modules."""
    real = importlib.import_module

    def import_module(name, *rest):
        if name in ("imagecodecs", "pi_heif", "pillow_heif"):
            raise ImportError(name)
        return real(name, *rest)

    monkeypatch.setattr("gpumesh._files.codecs.import_module", import_module)

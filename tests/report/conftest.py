import pytest

from xspatialmcmc.report import drawing, view


@pytest.fixture(autouse=True)
def small_maps(monkeypatch):
    monkeypatch.setattr(view, "_CELLS", 24)
    monkeypatch.setattr(view, "_CELLS_WITH_TIME", 12)
    monkeypatch.setattr(drawing, "_DPI", 100)

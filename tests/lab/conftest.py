import pytest

from edgetwin.lab.paper import design


@pytest.fixture
def without_networks(monkeypatch):
    """Has the paper's policies forecast with `recent`, which spares each worker loading torch."""
    series = {label: (policy, "recent") for label, (policy, _) in design._SERIES.items()}
    monkeypatch.setattr(design, "_SERIES", series)

import pytest

from driftgraph import ParameterError
from driftgraph_app.settings import Settings, load_settings


@pytest.mark.parametrize(("text", "seconds"), [("5m", 300), ("1 day", 86_400), ("90", 90)])
def test_every_time_is_a_duration(monkeypatch, text, seconds):
    names = [name for name in Settings.model_fields if name.endswith("_s")]
    for name in names:
        monkeypatch.setenv(f"DRIFTGRAPH_{name.upper()}", text)
    settings = load_settings()
    assert {getattr(settings, name) for name in names} == {seconds}
    assert settings.for_jobs().job_timeout_s == seconds


def test_a_bad_time_names_its_setting(monkeypatch):
    monkeypatch.setenv("DRIFTGRAPH_JOB_TIMEOUT_S", "soon")
    with pytest.raises(ParameterError, match=r"DRIFTGRAPH_JOB_TIMEOUT_S: .* such as 15s"):
        load_settings()

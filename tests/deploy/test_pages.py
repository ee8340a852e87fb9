"""The reference lists every setting, metric and alert, as they are."""

import re

from driftgraph_app.jobs.workers.process_control import DEFAULT_NICE
from driftgraph_app.settings import MIB, Settings
from tests.deploy import files

SETTINGS = (files.ROOT / "docs/reference/settings.md").read_text()
OPERATIONS = (files.ROOT / "docs/reference/operations.md").read_text()


def as_number(text):
    number, _, unit = text.replace(",", "").partition(" ")
    return float(number) * (MIB if unit == "MiB" else 1)


def test_every_setting_is_listed_with_its_default():
    listed = dict(re.findall(r"^\| `([A-Z_]+)` \| (.+?) \|", SETTINGS, re.M))
    defaults = {name.upper(): field.default for name, field in Settings.model_fields.items()}
    defaults["JOB_NICE"] = DEFAULT_NICE
    assert listed.keys() == defaults.keys()
    defaults["WEBHOOK_TYPES"] = ",".join(defaults["WEBHOOK_TYPES"])
    for name, default in defaults.items():
        if type(default) in (int, float):
            assert as_number(listed[name]) == default, name
        else:
            assert listed[name] == (
                "none" if default in (None, (), "") else str(default).lower()
            ), name


def test_every_metric_is_listed(server):
    served = re.findall(r"^# TYPE driftgraph_(\w+)", server.http.get("/metrics").text, re.M)
    assert len(served) > 20
    pages = OPERATIONS + (files.ROOT / "docs/reference/notifications.md").read_text()
    assert [n for n in served if f"`{n}`" not in pages and not n.endswith("_created")] == []


def test_every_alert_is_listed_with_its_severity():
    page = (files.ROOT / "docs/reference/deployment.md").read_text()
    listed = dict(re.findall(r"^\| `(Driftgraph\w+)` \| (\w+) \|", page, re.M))
    assert listed == {rule["alert"]: rule["labels"]["severity"] for rule in files.alert_rules()}

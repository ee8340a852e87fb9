import pytest

from driftgraph import ParameterError
from driftgraph_app.notify.targets import targets_of
from driftgraph_app.settings import load_settings
from tests.notify.programs import SECRET

HOOK = {"webhook_url": "http://127.0.0.1:1/hook"}


def test_the_signature_is_that_of_the_reference_libraries():
    (webhook,) = targets_of(load_settings(**HOOK, webhook_secret=SECRET))
    headers = webhook.headers("msg_p5jXN8AQM9LWM0D4loKWxJek", 1614265330, b'{"test": 2432232314}')
    assert headers["webhook-signature"] == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


def test_each_alertmanager_has_a_queue_of_its_own():
    found = targets_of(load_settings(alertmanager_url="http://a/am/, http://b/api/v2/alerts"))
    assert [(target.name, target.url) for target in found] == [
        ("alertmanager", "http://a/am/api/v2/alerts"),
        ("alertmanager-2", "http://b/api/v2/alerts"),
    ]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (HOOK, "WEBHOOK_URL needs it"),
        (HOOK | {"webhook_secret": "s3cret, not base64!"}, "whsec_ and base64"),
        ({"alertmanager_url": "alertmanager:9093"}, "ALERTMANAGER_URL"),
        ({"webhook_url": "http://me:s3cret@host:port"}, "WEBHOOK_URL"),
        ({"public_url": "javascript:alert(1)"}, "PUBLIC_URL"),
    ],
)
def test_a_wrong_setting_stops_the_start(settings, cause):
    with pytest.raises(ParameterError, match=cause) as refused:
        load_settings(**settings)
    assert "s3cret" not in str(refused.value)


@pytest.mark.parametrize("public_url", ["https://host", "https://host/graphs/"])
def test_links_keep_the_sub_path(public_url):
    assert (
        load_settings(public_url=public_url, root_path="graphs").page_url == "https://host/graphs"
    )

from urllib.parse import quote

import pytest
import redis as redis_client

from app.errors import InvalidInput
from app.services.jobs.broker import RUN_TASK, celery_client
from app.settings import Settings


@pytest.mark.parametrize(
    "url",
    [
        *(f"redis://:hunter{character}hunter@127.0.0.1:6379/0" for character in "/?#;["),
        "redis://:1234/hunter@127.0.0.1:6379/0",
        "redis://:hunter@127.0.0.1:port/0",
        "redis://:hunter@127.0.0.1:6379/first",
        "reddis://:hunter@127.0.0.1:6379/0",
        ":hunter@127.0.0.1:6379",
    ],
)
def test_a_url_that_cannot_be_read_is_refused_without_its_password(url):
    with pytest.raises(InvalidInput, match="BEATCAST_BROKER_URL") as raised:
        celery_client(Settings(broker_url=url))
    assert "hunter" not in raised.value.message


@pytest.mark.parametrize(
    "url",
    [
        "redis://127.0.0.1",
        "rediss://user:a@b@127.0.0.1:6380/2?ssl_cert_reqs=required",
        "redis+socket:///run/redis/redis.sock",
        "sentinel://:a@127.0.0.1:26379;sentinel://:a@127.0.0.2:26379",
    ],
)
def test_other_forms_that_celery_reads_are_let_through(url):
    assert celery_client(Settings(broker_url=url)).conf.broker_url == url


def test_a_password_works_once_it_is_percent_encoded(redis):
    password = "a/b?c#d;e@f"
    with redis_client.Redis.from_url(redis.url) as broker:
        broker.config_set("requirepass", password)
        with celery_client(Settings(broker_url=redis.url.replace("//", f"//:{quote(password, safe='')}@"))) as client:
            client.send_task(RUN_TASK, args=["refits"])
        assert broker.llen("beatcast") == 1

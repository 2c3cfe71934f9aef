import secrets

import pytest

from sketchstream.stack.ports import choose_port
from tests.services.deployment import Deployment


@pytest.fixture(scope="package")
def service(kafka, redis_url, tmp_path_factory):
    """One agent and one worker on the built-in streams, which have counted one click and rejected another."""
    folder = tmp_path_factory.mktemp("manual")
    # Open windows are published sooner than every 10 s, and one query is an alert, so that every metric has a series.
    options = [
        "--set=clickstream.queries.top_pages.updates=1s",
        "--set=clickstream.queries.page_views.alert_above=1000",
    ]
    with Deployment(kafka, redis_url, f"t{secrets.token_hex(4)}.", folder, options) as deployment:
        names = "agent", "worker", "http"
        at = deployment.addresses = {name: f"127.0.0.1:{choose_port(folder / name)}" for name in names}
        deployment.start("agent", "--monitor", at["agent"])
        deployment.start("worker", "--monitor", at["worker"], "--http", at["http"], "--export-results")
        deployment.produce("clickstream", [{"visitor_id": "v1", "url": "/welcome"}, {"page": "/misnamed"}])
        deployment.ask("clickstream", "count")
        yield deployment

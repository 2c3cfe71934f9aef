import pytest

from tests.topologies.adhoc.streams import Stream
from tests.topologies.adhoc.traffic import shop, shop_topology


@pytest.fixture(scope="session")
def whole():
    """Every row fits, in panes and in the tail, on partitions that do not go by user."""
    return Stream(shop_topology(5000, "timezone=Europe/London", block=512), shop(900, 4, seed=1), 3)


@pytest.fixture(scope="session")
def sampled():
    return Stream(shop_topology(1500), shop(9000, 3, seed=2, crawlers=2), 2, "user_id")

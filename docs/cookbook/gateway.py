"""Prints an API gateway's requests of twenty minutes as JSON Lines, the same every time: gateway.py [PER_SECOND].

At 10:14, version 2.4.1 begins to fail on /v1/checkout. At 10:17 the pod gw-5 goes silent.
"""

import json
import random
import sys
from datetime import UTC, datetime, timedelta

START, SECONDS = datetime(2026, 3, 2, 10, tzinfo=UTC), 1200
FAILS_FROM, SILENT_FROM = 14 * 60, 17 * 60
ROUTES = {"/v1/search": 5, "/v1/items": 3, "/v1/checkout": 2}
per_second = int(sys.argv[1]) if sys.argv[1:] else 10
draw = random.Random(1)

for number in range(SECONDS * per_second):
    second = number / per_second
    [route] = draw.choices(list(ROUTES), list(ROUTES.values()))
    pod = int(draw.random() * (5 if second >= SILENT_FROM else 6))
    version = "2.4.1" if pod % 2 == 0 else "2.4.0"
    is_broken = second >= FAILS_FROM and route == "/v1/checkout" and version == "2.4.1"
    tenant, luck = int(3000 ** draw.random()), draw.random()
    request = {
        "ts": (START + timedelta(seconds=second)).isoformat(timespec="milliseconds"),
        "trace_id": f"{draw.getrandbits(64):016x}",
        "tenant": f"t{tenant}",
        "client_ip": f"10.{tenant // 256}.{tenant % 256}.{int(8 ** draw.random())}",
        "route": route,
        "region": "eu" if pod < 4 else "us",
        "pod": f"gw-{pod}",
        "version": version,
        "status": 503 if luck < (0.5 if is_broken else 0.003) else 404 if luck > 0.98 else 200,
        "latency_ms": round(draw.lognormvariate(6 if is_broken else 4.4, 0.7), 1),
    }
    print(json.dumps(request))

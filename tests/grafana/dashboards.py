"""The shipped dashboards, and their queries with the variables put in as Grafana's front end does it."""

import json
import re

from tests.deploy.chart import FOLDER

DASHBOARDS = {
    file.stem: json.loads(file.read_text()) for file in sorted((FOLDER / "files/grafana/dashboards").glob("*.json"))
}


def variables(dashboard):
    return {each["name"]: each for each in dashboard["templating"]["list"]}


def interpolated(sql, dashboard, chosen):
    """`chosen` has a text for each variable, or a list for one with several values. An empty list is All."""

    def text(found):
        name = found[1] or found[2]
        if not isinstance(value := chosen[name], list):
            return value
        literals = ["'" + each.replace("'", "''") + "'" for each in value]
        return ",".join(literals) or variables(dashboard)[name]["allValue"]

    return re.sub(r"\$\{([a-z]\w*)\}|\$([a-z]\w*)", text, sql)

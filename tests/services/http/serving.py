"""What the tests of HTTP share: the published schemas, and a server's address."""

import json
import re
from functools import cache
from pathlib import Path

from jsonschema import Draft202012Validator

SCHEMAS = Path(__file__).parents[3] / "schemas"


@cache
def validator(name):
    """Stricter than what is published, which lets later versions add members: here every member must be declared."""
    schema = json.loads((SCHEMAS / f"{name}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    parts = schema.get("$defs", {})
    if "Result" in parts:
        lists = [parts["Result"]["properties"][member]["items"] for member in ("items", "series")]
        nested = [parts[part] for part in ("PartitionStatus", "AnswerWarning", "ErrorDetail", "WaveletCoefficient")]
        for each in (schema, *lists, *nested):
            each["unevaluatedProperties"] = False
    return Draft202012Validator(schema, format_checker=Draft202012Validator.FORMAT_CHECKER)


def address_of(process):
    pattern = r"Serving the dashboard .*(http://127\.0\.0\.1:\d+/)"
    process.wait_until(lambda: re.search(pattern, process.output()))
    return re.search(pattern, process.output())[1]

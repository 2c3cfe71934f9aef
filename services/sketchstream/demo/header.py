"""The lines above the demo's answers.

They are printed once and never redrawn, so that they can be selected and copied.
"""

from rich.text import Text

from sketchstream.demo.deployment import Deployment
from sketchstream.stack.ports import HOST
from sketchstream.terminal.program import program
from sketchstream.terminal.text import literal


def header(deployment: Deployment, *, shell_has_prefix: bool) -> list[Text]:
    settings = deployment.settings
    flags = f"--kafka {settings.kafka}" + (" --prefix ''" if shell_has_prefix else "")
    kafka = "Embedded Kafka" if deployment.is_embedded else "Kafka"
    return [
        Text.assemble(
            ("Sketchstream demo", "bold"), f"  {kafka} {settings.kafka}  MySQL {HOST}:{deployment.mysql_port}"
        ),
        Text.assemble(
            "Dashboard: ", (f"http://{deployment.http}/", "cyan"), "  Ask your own question from another shell:"
        ),
        literal(f"  {program()} query {flags} clickstream top url --window 15m", "cyan"),
    ]

"""Kafka's console tools. Their classes are in one more jar than the broker needs."""

import shlex

from sketchstream.stack.cache import cached
from sketchstream.stack.kafka_jars import kafka_jars
from sketchstream.stack.maven import DEPENDENCY_PLUGIN, run_maven
from sketchstream.stack.programs import find_java

_CLASSES = {
    "kafka-console-producer.sh": "org.apache.kafka.tools.ConsoleProducer",
    "kafka-console-consumer.sh": "org.apache.kafka.tools.consumer.ConsoleConsumer",
    "kafka-acls.sh": "org.apache.kafka.tools.AclCommand",
}


def console_scripts():
    """By name, a script that starts the same class as Kafka's script of that name."""
    java = find_java()
    jars = kafka_jars(java)
    version = next(jars.glob("kafka-clients-*.jar")).stem.removeprefix("kafka-clients-")

    def fetch(folder, scratch):
        artifact = f"-Dartifact=org.apache.kafka:kafka-tools:{version}"
        run_maven(java, scratch, f"-DoutputDirectory={folder}", artifact, f"{DEPENDENCY_PLUGIN}:copy")

    tools = cached(f"kafka-tools-{version}", fetch)
    start = shlex.join([str(java.program), "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", f"{tools}/*:{jars}/*"])
    return {name: f'exec {start} {main} "$@"\n' for name, main in _CLASSES.items()}

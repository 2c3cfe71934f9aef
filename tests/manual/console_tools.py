"""Kafka's console tools. Their classes are in one more jar than the broker needs."""

import shlex

from sketchstream.stack import ChildProcess, StackError
from sketchstream.stack.cache import cached
from sketchstream.stack.kafka_jars import kafka_jars
from sketchstream.stack.programs import find_java, find_maven
from sketchstream.stack.trust_store import PASSWORD, write_trust_store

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
        def maven(*java_options):
            command, env = find_maven(java, ["-XX:TieredStopAtLevel=1", *java_options])
            arguments = [
                *("--batch-mode", "--quiet", "--strict-checksums", "--update-snapshots"),
                f"-Dmaven.repo.local={scratch / 'repository'}",
                f"-DoutputDirectory={folder}",
                f"-Dartifact=org.apache.kafka:kafka-tools:{version}",
                "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy",
            ]
            return ChildProcess([*command, *arguments], env=env, cwd=scratch, log=scratch / "maven.log", name="Maven")

        first = maven()
        try:
            first.run()
        except StackError:
            # As for the broker's jars: Java's own authorities lack any that were added to the system's.
            if "PKIX path" not in first.output():
                raise
            write_trust_store(scratch / "system.jks")
            maven("-Djavax.net.ssl.trustStore=system.jks", f"-Djavax.net.ssl.trustStorePassword={PASSWORD}").run()

    tools = cached(f"kafka-tools-{version}", fetch)
    start = shlex.join([str(java.program), "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", f"{tools}/*:{jars}/*"])
    return {name: f'exec {start} {main} "$@"\n' for name, main in _CLASSES.items()}

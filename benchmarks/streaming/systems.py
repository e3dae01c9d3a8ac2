"""How each system is installed and started."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

PEERS = Path(__file__).parent / "peers"
QUIX_STREAMS = "quixstreams==3.28.1"


@dataclass(frozen=True)
class System:
    """After its first commit it gets `warm_up` CPU-seconds, and is then measured for `seconds` at most."""

    name: str
    title: str
    warm_up: float
    seconds: float


ALPHAPURSE = System("alphapurse", "alphapurse", 1, 600)
COPY_LOOP = System("copy", "aiokafka, copying only", 1, 12)
SYSTEMS = (
    ALPHAPURSE,
    System("streams", "Kafka Streams", 25, 20),
    System("quix", "Quix Streams", 2, 10),
    System("faust", "stock Faust", 2, 10),
    COPY_LOOP,
)


def peer_command(system, cache):
    """Installs the peer under `cache` if need be. The command still lacks the job's arguments."""
    if system.name == "streams":
        return _kafka_streams(cache / "streams")
    if system.name == "quix":
        return [_quix_python(cache / "quix"), PEERS / "quix_job.py"]
    return [sys.executable, PEERS / ("faust_job.py" if system.name == "faust" else "copy_loop.py")]


def _kafka_streams(directory):
    copy_jars = ["dependency:copy-dependencies", "-DincludeScope=runtime", f"-DoutputDirectory={directory}"]
    if not directory.exists():
        subprocess.run(
            [_tool("mvn"), "-q", "-B", "-f", PEERS / "pom.xml", *copy_jars], check=True, stdout=sys.stderr
        )
    classpath = os.pathsep.join([f"{directory}/*", str(directory)])
    subprocess.run([_tool("javac"), "-cp", classpath, "-d", directory, PEERS / "StreamsJob.java"], check=True)
    # No concurrent collector and no resizing of the heap, which would both count as CPU.
    return [_tool("java"), "-XX:+UseSerialGC", "-Xms1g", "-Xmx1g", "-cp", classpath, "StreamsJob"]


def _quix_python(directory):
    if not directory.exists():
        subprocess.run([_tool("uv"), "venv", "-q", "--python", sys.executable, directory], check=True)
    subprocess.run([_tool("uv"), "pip", "install", "-q", "-p", directory, QUIX_STREAMS, "numpy"], check=True)
    return directory / "bin" / "python"


def _tool(name):
    places = [
        Path(sys.executable).parent,
        Path(os.environ.get("JAVA_HOME", "/usr")) / "bin",
        os.environ["PATH"],
    ]
    if found := shutil.which(name, path=os.pathsep.join(map(str, places))):
        return found
    raise SystemExit(f"A peer needs {name} on the PATH. Install it, or name only the others with --system.")

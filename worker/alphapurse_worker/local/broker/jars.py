"""Kafka's jars, fetched once into a cache.

A jar gets its final name only after its sum has been checked, by a rename. So an interrupted
download, or two first uses at once, can't leave a bad jar where the broker would load it.
"""

import hashlib
import logging
import os
import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import filelock

from alphapurse.errors import AlphapurseError

log = logging.getLogger(__name__)

_ATTEMPTS = 3


@dataclass(frozen=True)
class Jar:
    group: str
    name: str
    version: str
    sha256: str
    classifier: str = ""
    packaging: str = "jar"

    @property
    def filename(self) -> str:
        return "-".join(filter(None, (self.name, self.version, self.classifier))) + f".{self.packaging}"

    def matches(self, path: Path) -> bool:
        return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == self.sha256


def locked_jars() -> list[Jar]:
    jars = []
    for line in files(__package__).joinpath("jars.lock").read_text().splitlines():
        if not line.startswith("#"):
            coordinates, sha256 = line.split()
            group, name, version = coordinates.split(":")
            jars.append(Jar(group, name, version, sha256))
    return jars


def kafka_version() -> str:
    """The one release of Kafka that the project runs, here and in containers."""
    return next(jar.version for jar in locked_jars() if jar.name == "kafka-clients")


def cache_directory() -> Path:
    if chosen := os.environ.get("ALPHAPURSE_CACHE"):
        return Path(chosen) / "jars"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "alphapurse" / "jars"


def ensure_jars(jars: Sequence[Jar], cache: Path) -> list[Path]:
    """The jars' paths, after fetching any that is missing or damaged."""
    cache = cache.absolute()
    if _missing(jars, cache):
        try:
            cache.mkdir(parents=True, exist_ok=True)
            with filelock.FileLock(cache / "lock"):
                _fetch_all(_missing(jars, cache), cache)
        except OSError as error:
            raise AlphapurseError(
                f"Can't keep Kafka's jars in {cache}: {error}. "
                "Set ALPHAPURSE_CACHE to a directory that you can write to."
            ) from error
    return [cache / jar.filename for jar in jars]


def _missing(jars: Sequence[Jar], cache: Path) -> list[Jar]:
    return [jar for jar in jars if not jar.matches(cache / jar.filename)]


def _fetch_all(jars: Sequence[Jar], cache: Path) -> None:
    if not jars:
        return
    log.info("Fetching Apache Kafka (%d jars) into %s; this happens once", len(jars), cache)
    downloads = cache / "downloads"
    pool = ThreadPoolExecutor(max_workers=6)
    try:
        for fetching in [pool.submit(_fetch, jar, downloads, cache) for jar in jars]:
            fetching.result()
    finally:
        pool.shutdown(cancel_futures=True)
        shutil.rmtree(downloads, ignore_errors=True)


def _fetch(jar: Jar, downloads: Path, cache: Path) -> None:
    from jgo.constants import MAVEN_CENTRAL_URL
    from jgo.maven import MavenContext

    repository = os.environ.get("ALPHAPURSE_MAVEN_URL", MAVEN_CENTRAL_URL).rstrip("/")
    scratch = downloads / jar.filename
    for _ in range(_ATTEMPTS):
        # jgo takes whatever it finds on disk for a finished download.
        shutil.rmtree(scratch, ignore_errors=True)
        maven = MavenContext(
            repo_cache=scratch, local_repos=[], remote_repos={"maven": repository}, timeout=30
        )
        try:
            release = maven.project(jar.group, jar.name).at_version(jar.version)
            path = release.artifact(jar.classifier, jar.packaging).resolve()
        except (OSError, RuntimeError) as error:
            # The error's own text holds the repository's address, and so any password in it.
            problem = f"the download failed ({type(error).__name__})"
            continue
        if jar.matches(path):
            path.replace(cache / jar.filename)
            return
        problem = f"what came does not have the locked SHA-256 sum {jar.sha256}"
    raise AlphapurseError(
        f"Can't fetch {jar.filename} for the local broker: {problem}. The first start needs Maven "
        "Central: check the network, or set ALPHAPURSE_MAVEN_URL to a mirror, and try again."
    )

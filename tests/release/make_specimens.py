"""Writes the files in 0.1.0/. Never write them again: they stand for what users have stored.

Run from the repository's root, with the Python of an install of release 0.1.0 (commit cc2bd21):

    python -m tests.release.make_specimens tests/release/0.1.0

Each store first decides the events of before.jsonl. It is then copied into the archive, and the release goes
on from it with after.jsonl, so that the tests know what the release would have answered.
"""

import contextlib
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import confluent_kafka as kafka
import numpy as np
from confluent_kafka.admin import AdminClient, NewTopic
from scipy.special import ndtr

from alphapurse import Checkpoint, Context, Decider, LearnerSettings, Policy, make_rule
from alphapurse.rules import rule_types
from tests.release import interface
from tests.release.specimens import context_of

APP = "shop"
ROLES = ("hypotheses", "wealth-changelog", "decisions", "dead-letters", "models")
RULES = {f"rule/{name}": (name, {}) for name in rule_types()} | {
    "discarding": ("paced", {"lambda": 0.25, "tau": 0.5}),
    "ending": ("paced", {"horizon": 100}),
}
# The keys "main" and "correlated" follow the default rule, paced.
SIZES = {"main": 700, "correlated": 400} | dict.fromkeys(RULES, 25)
PROBES = [
    *({"x": x, "region": region} for x in (-2, 0.3, 2.5) for region in ("eu", "us", "unseen", None)),
    *({}, {"region": "eu"}, {"x": "2.5"}, {"x": "2.5", "region": "eu"}, {"x": "high"}, {"other": 1}),
]


def make_events(seed, weighted):
    """Effects are commoner where x is high. The statistics of "correlated" have autocorrelation 0.9."""
    rng = np.random.default_rng(seed)
    events, wander = [], 0.0
    for number, key in enumerate(rng.permutation(np.repeat(list(SIZES), list(SIZES.values()))).tolist()):
        x, noise = round(rng.normal(), 2), rng.normal()
        if key == "correlated":
            noise = wander = 0.9 * wander + np.sqrt(1 - 0.9**2) * noise
        chance = (0.2 if key == "correlated" else 1) / (1 + np.exp(2.5 - 2.5 * x))
        p = float(f"{ndtr(-noise - 3.5 * (rng.random() < chance)):.3g}")
        event = {"key": key, "id": f"{seed}-{number}"}
        event |= {"e": round(0.5 / p**0.5, 2)} if key == "rule/e-lond" else {"p": p}
        event |= {"x": x} if rng.random() > 0.03 else {}
        event["region"] = str(rng.choice(["eu", "us"]))
        if weighted and rule_types()[RULES.get(key, ("paced",))[0]].takes_context:
            event["weight"] = round(rng.uniform(0.2, 1.8), 2)
        events.append(event)
    return events


def write_lines(path, rows):
    Path(path).write_text("".join(json.dumps(row) + "\n" for row in rows))


def command(*arguments):
    return [sys.executable, "-m", "alphapurse_worker", *map(str, arguments)]


def run(*arguments):
    return subprocess.run(command(*arguments), check=True, stdout=subprocess.PIPE, text=True).stdout


def write_state_folder():
    options = ["--config", "keys.toml", "--key-column", "key", "--context", "x,region", "--e-column", "e"]
    options += ["--format", "jsonl"]
    run("decide", "before.jsonl", *options, "--state", "state", "--save-model", "likelihood.safetensors")
    run("decide", "before.jsonl", *options, "--objective", "edr", "--save-model", "edr.safetensors")
    shutil.copytree("state", "../state")
    answers = run("decide", "after.jsonl", *options, "--weight-column", "weight", "--state", "../state")
    Path("state-went-on.jsonl").write_text(answers)


def write_decider(before, after):
    def feed(decider, events):
        p, e, weights = ([each.get(name, np.nan) for each in events] for name in ("p", "e", "weight"))
        context = Context.from_records([context_of(event) for event in events])
        return decider.test_many(p, context, keys=[each["key"] for each in events], e=e, weights=weights)

    patterns = tuple((key, make_rule(name, 0.1, **more)) for key, (name, more) in RULES.items())
    decider = Decider(Policy(make_rule("paced", 0.1), patterns), learning=LearnerSettings(seed=3))
    feed(decider, before)
    assert not decider.checkpoint.is_unit
    decider.save("decider.bin")
    models = {"decider": decider.checkpoint} | {
        name: Checkpoint.from_bytes(Path(f"{name}.safetensors").read_bytes())
        for name in ("likelihood", "edr")
    }
    weights = {name: model.weights(Context.from_records(PROBES)).tolist() for name, model in models.items()}
    Path("weights.json").write_text(json.dumps({"contexts": PROBES, **weights}))
    write_lines("decider-went-on.jsonl", map(vars, feed(decider, after)))


class App:
    def __init__(self, broker):
        self.target = ["--broker", broker, "--app", APP]
        self.client = {"bootstrap.servers": broker, "log_level": 0}

    @contextlib.contextmanager
    def serving(self, *arguments):
        with subprocess.Popen(command(*arguments, *self.target, "--http", "127.0.0.1:0")) as process:
            try:
                yield
            finally:
                process.terminate()

    def decide(self, events):
        """Send the events, two bad ones and a repeat, and run a worker until it has answered them all."""
        expected = len(self.read("decisions")) + len(events)
        producer = kafka.Producer({**self.client, "enable.idempotence": True})
        last = [event for event in events if event["key"] == "main"][-1]
        for event in [{"key": "main", "p": 7}, {"key": "correlated"}, *events[:-1], last, events[-1]]:
            fields = {name: event[name] for name in ("id", "p", "e") if name in event}
            value = json.dumps(fields | {"context": context_of(event)})
            producer.produce(f"{APP}-hypotheses", value, event["key"], headers={"trace": "t"})
        assert producer.flush(60) == 0
        with self.serving("worker", "--config", "keys.toml", "--data", "data", "--repeat-window", 8):
            while len(self.read("decisions")) < expected:
                time.sleep(1)

    def read(self, role):
        """Each record as [partition, offset, timestamp, key, value, headers], with bytes as Latin-1 text."""
        topic, records = f"{APP}-{role}", []
        settings = {"group.id": "reader", "enable.auto.commit": False, "enable.partition.eof": True}
        with contextlib.closing(kafka.Consumer(self.client | settings)) as consumer:
            known = consumer.list_topics(timeout=60).topics
            unread = len(known[topic].partitions) if topic in known else 0
            consumer.assign([kafka.TopicPartition(topic, number, 0) for number in range(unread)])
            while unread:
                if (record := consumer.poll(60)).error():
                    unread -= 1
                    continue
                headers = [(name, value.decode("latin-1")) for name, value in record.headers() or ()]
                data = [part.decode("latin-1") for part in (record.key(), record.value())]
                records.append([record.partition(), record.offset(), record.timestamp()[1], *data, headers])
        return sorted(records)


def write_app(broker, before, after):
    app, admin = App(broker), AdminClient({"bootstrap.servers": broker})
    admin.create_topics([NewTopic(f"{APP}-hypotheses", 2)])[f"{APP}-hypotheses"].result()
    app.decide(before[:1200])
    with app.serving("trainer", "--fit-every", 100):
        while not app.read("models"):
            time.sleep(1)
    app.decide(before[1200:1400])
    run("models", "pin", 1, *app.target)
    run("models", "publish", "edr.safetensors", *app.target)
    app.decide(before[1400:])
    run("audit", *app.target)
    Path("topics.json").write_text(json.dumps({role: app.read(role) for role in ROLES}))
    Path("status.json").write_text(run("status", "--json", "--poorest", 100, *app.target))
    shutil.copytree("data", "../data", ignore=shutil.ignore_patterns("LOG*"))
    app.decide(after)
    decisions = [json.loads(record[4]) for record in app.read("decisions")]
    write_lines("app-went-on.jsonl", (each for each in decisions if each["id"].startswith("2-")))
    shutil.rmtree("data")
    shutil.move("../data", "data")


def write_interface(path):
    from alphapurse_worker.monitoring.catalogue import CATALOGUE  # Where the release has it.

    listing = {
        "modules": interface.modules(),
        "arguments": {name: interface.arguments(value) for name, value in interface.public_objects()},
        "commands": interface.commands(),
        "rules": interface.rules(),
        "metrics": interface.metrics(CATALOGUE),
    }
    parts = [
        f'"{part}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        for part, entries in listing.items()
    ]
    path.write_text("{" + "\n},\n".join(parts) + "\n}}\n")


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def main(folder):
    from alphapurse_worker.broker import LocalBroker  # Where the release has it.

    folder.mkdir()
    write_interface(folder / "interface.json")
    before, after = make_events(1, weighted=False), make_events(2, weighted=True)
    with tempfile.TemporaryDirectory() as scratch:
        (stored := Path(scratch, "stored")).mkdir()
        with contextlib.chdir(stored):
            write_lines("before.jsonl", before)
            write_lines("after.jsonl", after)
            entries = (
                f'[[keys]]\npattern = "{key}"\nrule = "{name}"\n'
                + "".join(f"parameters.{parameter} = {value}\n" for parameter, value in more.items())
                for key, (name, more) in RULES.items()
            )
            Path("keys.toml").write_text("alpha = 0.1\n" + "".join(entries))
            write_state_folder()
            write_decider(before, after)
            with LocalBroker(None, Path(scratch, "broker")) as broker:
                write_app(broker.address, before, after)
        with tarfile.open(folder / "stored.tar.xz", "w:xz") as archive:
            archive.add(stored, ".", filter=anonymous)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())

"""The options of the commands that send events and wait for their answers."""

import click

from alphapurse_worker.cli.options import option

partitioner_option = option(
    "--partitioner",
    type=click.Choice(["murmur2", "crc32"]),
    default="murmur2",
    help="Use the hash of the topic's other producers: murmur2 for Java, crc32 for librdkafka.",
)
wait_option = option(
    "--wait",
    type=click.FloatRange(0),
    default=60.0,
    metavar="SECONDS",
    help="Give up waiting for answers when the workers have stood still for this long.",
)

"""Every use of a private part of Faust or aiokafka, which is why both are pinned to one version.

tests/worker/streaming/faust_hooks/test_hooks.py lists those parts, and fails when one of them moves.
"""

import logging
import os

from alphapurse_worker.streaming.faust_hooks.connections import mend_connections

# Subclasses of Faust's services would otherwise log their comings and goings as the worker's own.
FAUST_LOG = logging.getLogger("faust")

# Faust and mode read these as they load. BatchApp keeps the rest of the environment from them.
_READ_AT_IMPORT = (
    *("DEBUG", "WORKDIR", "DATADIR", "LOOP", "STRICT", "BLOCKING_TIMEOUT", "FORCE_BLOCKING_TIMEOUT"),
    *("CONSOLE_PORT", "WEB_PORT", "F_WEB_BIND", "WEB_TRANSPORT"),
)
for _variable in ("DEVLOG", *(prefix + name for prefix in ("FAUST_", "F_") for name in _READ_AT_IMPORT)):
    os.environ.pop(_variable, None)

mend_connections()

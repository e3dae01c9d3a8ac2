"""Every use of a private part of Faust or aiokafka, which is why both are pinned to one version.

tests/worker/streaming/faust_hooks/test_hooks.py lists those parts, and fails when one of them moves.
"""

import logging

# Subclasses of Faust's services would otherwise log their comings and goings as the worker's own.
FAUST_LOG = logging.getLogger("faust")

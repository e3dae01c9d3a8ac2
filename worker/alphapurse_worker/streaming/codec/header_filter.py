"""Leaves headers out by name: the option --drop-header."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from alphapurse_worker.streaming.codec.framing import copy_headers, find_headers
from alphapurse_worker.streaming.codec.spans import Spans


def drop_headers(headers: Spans, patterns: Sequence[str]) -> Spans:
    """Each record's encoded headers, less those whose name matches a pattern such as `ce_*`."""
    size = int(headers.lengths.sum()) if patterns else 0
    if size <= len(headers):  # no record has any
        return headers
    found = np.empty((5, size // 2), np.int64)
    found = found[:, : find_headers(headers.array, headers.start, headers.end, found)]
    rows, starts, name_starts, name_ends, ends = found
    names, slots = Spans(headers.data, name_starts, name_ends).distinct()
    texts = [(name or b"").decode(errors="surrogateescape") for name in names.tolist()]
    kept = np.array([not any(fnmatchcase(text, each) for each in patterns) for text in texts], bool)[slots]
    out, bounds = np.empty(size + len(headers), np.uint8), np.zeros(len(headers) + 1, np.int64)
    counts = np.bincount(rows[kept], minlength=len(headers))
    copy_headers(headers.array, counts, starts[kept], ends[kept], out, bounds)
    return Spans(out[: bounds[-1]].tobytes(), bounds[:-1], bounds[1:])

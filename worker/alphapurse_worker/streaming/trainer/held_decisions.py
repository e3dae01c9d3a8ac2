"""Holds decisions back from the learner until a later decision of their key shows them released."""

import heapq
from collections import OrderedDict

from alphapurse_worker.streaming.codec.messages import DecisionMessage, read_decision

_MAX_BYTES = 64 * 2**20


class HeldDecisions:
    """Past its bound on memory, the keys that have been quiet longest go unlearned."""

    def __init__(self) -> None:
        self._waiting: OrderedDict[tuple[int, str], list[tuple[int, bytes]]] = OrderedDict()
        self._bytes = 0

    def take(self, decision: DecisionMessage, encoded: bytes) -> list[tuple[DecisionMessage, bytes]]:
        """The results that this decision releases, its own among them, each with its JSON."""
        reach = decision.index if decision.released is None else decision.released
        is_result, name = decision.p is not None, (decision.partition, decision.key)
        if decision.state == "retired":  # What its life had not released, it never will.
            self._bytes -= sum(len(each) for _, each in self._waiting.pop(name, []))
        if name not in self._waiting and decision.index <= reach:
            return [(decision, encoded)] if is_result else []
        waiting, released = self._waiting.pop(name, []), []
        if is_result:
            heapq.heappush(waiting, (decision.index, encoded))
            self._bytes += len(encoded)
        while waiting and waiting[0][0] <= reach:
            _, earlier = heapq.heappop(waiting)
            self._bytes -= len(earlier)
            released.append((read_decision(earlier), earlier))
        if waiting:
            self._waiting[name] = waiting
        while self._bytes > _MAX_BYTES:
            self._bytes -= sum(len(each) for _, each in self._waiting.popitem(last=False)[1])
        return released

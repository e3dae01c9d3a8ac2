"""Keeping out context that restates the p-value: a weight that knew p would void the guarantee."""

from dataclasses import dataclass, field

from alphapurse.assumptions import restating_fields
from alphapurse.training.rows import MAX_FIELDS, Rows, presence, select

_RECENT = 4000
# A field can start to restate p at any time, so all are looked at again after this many tests.
_RECHECK = 16_000


@dataclass(eq=False)
class Screen:
    left_out: list[str] = field(default_factory=list)
    recent: Rows = field(default_factory=Rows.empty)
    checked: dict[str, int] = field(default_factory=dict)  # How many values each was last judged on.
    since_recheck: int = 0

    def inspect(self, batch: Rows) -> list[str]:
        """The fields newly found to restate p. They stay left out."""
        self.recent = Rows.concat([self.recent, batch.without(self.left_out)])[-_RECENT:]
        self.since_recheck += len(batch)
        if self.since_recheck >= _RECHECK:
            self.checked, self.since_recheck = {}, 0
        counts = {name: count for (name, _), count in presence([self.recent.context]).items()}
        due = {name: count for name, count in counts.items() if count >= 2 * self.checked.get(name, 0)}
        self.checked = {name: due.get(name) or self.checked[name] for name in counts}
        found = restating_fields(select(self.recent.context, due), self.recent.p) if due else []
        if found:
            self.left_out = [*self.left_out, *found][-8 * MAX_FIELDS :]
            self.recent = self.recent.without(found)
        return found

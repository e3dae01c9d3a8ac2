"""Keeping out context that restates the p-value: a weight that knew p would void the guarantee."""

from dataclasses import dataclass, field

from alphapurse.assumptions import restating_fields
from alphapurse.training.rows import MAX_FIELDS, DecidedTests, presence, select

# A loose link to p takes more rows to see than one batch has.
_RECENT = 4000
_RECHECK = 16_000
_LARGE_BATCH = 500


@dataclass(eq=False)
class RestatingFilter:
    left_out: list[str] = field(default_factory=list)
    recent: DecidedTests = field(default_factory=DecidedTests.empty)
    checked: dict[str, int] = field(default_factory=dict)  # How many recent values each was last judged on.
    since_recheck: int = 0

    def inspect(self, batch: DecidedTests) -> list[str]:
        """The fields newly found to restate p. They stay left out."""
        batch = batch.without(self.left_out)
        self.recent = DecidedTests.concat([self.recent, batch])[-_RECENT:]
        # A field may start to restate p at any time, and its honest past would hide that.
        latest = self.recent[-max(len(batch), _LARGE_BATCH) :]
        found = restating_fields(latest.context, latest.p) if len(latest) < len(self.recent) else []
        found += restating_fields(select(self.recent.context, self._due(batch) - set(found)), self.recent.p)
        if found:
            self.left_out = [*self.left_out, *found][-8 * MAX_FIELDS :]
            self.recent = self.recent.without(found)
        return found

    def _due(self, batch: DecidedTests) -> set[str]:
        """The fields with twice the values that they were last judged on; now and then, all of them."""
        self.since_recheck += len(batch)
        if self.since_recheck >= _RECHECK or len(batch) >= len(self.recent):
            self.checked, self.since_recheck = {}, 0
        counts = {name: count for (name, _), count in presence([self.recent.context]).items()}
        due = {name for name, count in counts.items() if count >= 2 * self.checked.get(name, 0)}
        self.checked = {name: count if name in due else self.checked[name] for name, count in counts.items()}
        return due


Screen = RestatingFilter  # Its name in release 0.1.0.

"""Which rule a new key gets."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

from alphapurse.rules import Rule


@dataclass(frozen=True)
class Policy:
    """The rule of the first shell-style pattern that matches the whole key, else the default.

    >>> from alphapurse.rules import make_rule
    >>> policy = Policy(make_rule("paced"), (("alerts/*", make_rule("lond-dep", 0.01)),))
    >>> policy.rule_for("alerts/disk"), policy.rule_for("checkout")
    (lond-dep(alpha=0.01), paced(alpha=0.05))
    """

    default: Rule
    patterns: tuple[tuple[str, Rule], ...] = ()

    def rule_for(self, key: str) -> Rule:
        for pattern, rule in self.patterns:
            if fnmatchcase(key, pattern):
                return rule
        return self.default

    @property
    def rules(self) -> tuple[Rule, ...]:
        return (self.default, *(rule for _, rule in self.patterns))

"""What every rule has: a name, an alpha, checked parameters, a first state and a way to run tests."""

import difflib
import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import ClassVar, Self

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.errors import UsageError
from alphapurse.rules.loop import OWN, WEALTH, Tests

_RULE_TYPES: dict[str, type["Rule"]] = {}
_PLUGINS = "alphapurse.rules"
_LONGEST_HORIZON = 10**12


class Guarantee(enum.Enum):
    """What is proven for one key. docs/rules.md spells out the assumptions."""

    FDR_INDEPENDENT = "FDR, independent p"
    FDR_CONSERVATIVE = "FDR, independent p, uniformly conservative nulls"
    FDR_POSITIVE = "FDR, independent or positively dependent p"
    FDR_ANY = "FDR, any dependence"
    FDR_LEARNED = "FDR, with learned weights too"
    FDR_FIXED_WEIGHTS = "FDR with fixed weights, mFDR with learned ones"
    MFDR = "mFDR"
    FWER_ANY = "FWER, any dependence"
    FWER_CONSERVATIVE = "FWER, independent p, uniformly conservative nulls"
    DISCOUNTED = "a discounted FDR only"


class Rule(ABC):
    """A rule with its alpha and parameters. It holds no state, so any number of keys can share it."""

    name: ClassVar[str]
    guarantee: ClassVar[Guarantee]
    takes_context: ClassVar[bool] = False
    takes_e: ClassVar[bool] = False
    #: With the weights held fixed, lowering a p-value never lowers a later level.
    monotone: ClassVar[bool] = True
    #: It has promised all its wealth to later tests, so weights that overspend even a little starve a key.
    plans_ahead: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            return
        taken = _RULE_TYPES.get(cls.name, cls)
        if (taken.__module__, taken.__qualname__) != (cls.__module__, cls.__qualname__):
            raise UsageError(f"the rule name {cls.name!r} is taken by {taken.__qualname__}; choose another")
        _RULE_TYPES[cls.name] = cls

    def __init__(self, alpha: float = 0.05, **parameters: float) -> None:
        if "name" not in vars(type(self)):
            raise UsageError(f"{type(self).__name__} needs a `name` of its own, which stored keys find it by")
        self.alpha = _number(self.name, "alpha", alpha)
        self.require(0 < self.alpha < 1, "0 < alpha < 1")
        defaults = {**self.defaults(), "horizon": math.inf}
        # `lambda` is a keyword in Python, so `lambda_` stands for it.
        given = {name.removesuffix("_"): _number(self.name, name, v) for name, v in parameters.items()}
        if unknown := given.keys() - defaults.keys():
            raise UsageError(f"{self.name} has no parameter {min(unknown)!r}; it has {', '.join(defaults)}")
        #: The parameters that differ from their defaults.
        self.parameters = {name: given[name] for name in sorted(given) if given[name] != defaults[name]}
        #: Every parameter.
        self.settings = defaults | given
        self.horizon = self.settings["horizon"]
        is_count = self.horizon.is_integer() and 1 <= self.horizon <= _LONGEST_HORIZON
        self.require(is_count or self.horizon == math.inf, "a horizon of 1 to 1e12 whole tests")
        self.check()

    @classmethod
    def create(cls, alpha: float, parameters: Mapping[str, float]) -> Self:
        """Like the constructor, for parameter names that come from outside."""
        if reserved := parameters.keys() & {"alpha", "self"}:
            raise UsageError(f"{min(reserved)!r} is not a parameter of {cls.name}; alpha has its own setting")
        return cls(alpha, **parameters)

    def defaults(self) -> dict[str, float]:
        """The parameters beside `horizon`. Stored keys rely on these values, so they never change."""
        return {}

    def check(self) -> None:  # noqa: B027
        """`require` what the guarantee needs of `settings`."""

    @property
    def pays_between(self) -> tuple[float, float]:
        """A test costs wealth when its p-value is in this range, which is what a learner prices it by."""
        return self.settings.get("lambda", 0.0), self.settings.get("tau", 1.0)

    @property
    def spare_reward(self) -> float:
        """What a discovery earns, if the rule leaves most of it idle and so can afford heavier weights."""
        return 0.0

    @abstractmethod
    def initial_state(self) -> Floats:
        """The state of a key that has had no test."""

    @abstractmethod
    def run(self, states: Floats, tests: Tests) -> None:
        """Decide the tests in order, updating the row of `states` that each one's slot names."""

    def require(self, holds: bool, condition: str) -> None:
        if not holds:
            given = {"alpha": self.alpha, **getattr(self, "settings", {})}
            values = ", ".join(f"{name}={value:g}" for name, value in given.items())
            raise UsageError(f"{self.name} needs {condition}, got {values}")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rule):
            return NotImplemented
        return (type(self), self.alpha, self.parameters) == (type(other), other.alpha, other.parameters)

    def __hash__(self) -> int:
        return hash((self.name, self.alpha, *self.parameters.items()))

    def __repr__(self) -> str:
        given = {"alpha": self.alpha, **self.parameters}
        return f"{self.name}({', '.join(f'{name}={value:g}' for name, value in given.items())})"


def new_state(wealth: float, *own: float) -> Floats:
    state = np.concatenate([np.zeros(OWN), own])
    state[WEALTH] = wealth
    return state


def rule_types() -> dict[str, type[Rule]]:
    """Every rule defined so far, by name."""
    return dict(_RULE_TYPES)


def rule_type(name: str) -> type[Rule]:
    """The rule of that name: built in, defined by the program, or an installed package's entry point."""
    if name not in _RULE_TYPES:
        from importlib.metadata import entry_points

        for plugin in entry_points(group=_PLUGINS, name=name):
            plugin.load()
    if name in _RULE_TYPES:
        return _RULE_TYPES[name]
    if name in ("bh", "storey-bh"):
        raise UsageError(f"{name} needs all p-values at once; use `alphapurse compare` or alphapurse.offline")
    hint = "".join(
        f" Did you mean {near!r}?" for near in difflib.get_close_matches(name.lower(), _RULE_TYPES, 1)
    )
    raise UsageError(f"there is no rule {name!r}.{hint} The rules are {', '.join(_RULE_TYPES)}")


def make_rule(name: str = "paced", alpha: float = 0.05, **parameters: float) -> Rule:
    """A rule by name.

    >>> make_rule("saffron", alpha=0.1, lambda_=0.25)
    saffron(alpha=0.1, lambda=0.25)
    """
    return rule_type(name)(alpha, **parameters)


def _number(rule: str, name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise UsageError(f"{rule}: {name} must be a number, got {value!r}")
    return float(value)

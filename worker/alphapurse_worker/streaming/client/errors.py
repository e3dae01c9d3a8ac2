"""What can go wrong with a cluster, sorted by whether waiting can help."""

from alphapurse.errors import AlphapurseError, UsageError


class BrokerUnreachable(AlphapurseError):
    """No answer came. It may come later."""


class AccessDenied(AlphapurseError):
    """The credentials, certificates or ACLs are wrong. Trying again won't help."""


class MissingTopic(UsageError):
    """The topic does not exist, or not yet."""

"""From a source record's document to its event. Only the fields that were named are taken."""

import logging
from typing import Any

from alphapurse.errors import InputError
from alphapurse_worker.streaming.codec.limits import MAX_CONTEXT_FIELDS
from alphapurse_worker.streaming.intake.documents import MISSING, Document, FieldPath, list_fields, scalars
from alphapurse_worker.streaming.intake.selection import conditions_of, is_delete
from alphapurse_worker.streaming.intake.settings import FieldPaths
from alphapurse_worker.streaming.intake.values import absent, as_action, as_json, as_label, as_number

log = logging.getLogger(__name__)

_JSON_SCALARS = frozenset((float, int, str, bool))


def _path(text: str | None) -> FieldPath | None:
    return FieldPath(text) if text else None


class EventMapper:
    def __init__(self, paths: FieldPaths) -> None:
        self._p, self._e = _path(paths.p_path), _path(paths.e_field)
        self._is_neglog = paths.p_scale == "neglog10"
        self._id = FieldPath(paths.id_field or "id")
        # A start and its result must share an id, which their offsets can't give them.
        self._needs_id = bool(paths.id_field or paths.action_field)
        self._context = [FieldPath(text) for text in paths.context]
        self._weight, self._batch = _path(paths.weight_field), _path(paths.batch_field)
        self._action = _path(paths.action_field)
        self._conditions = conditions_of(paths.where)
        self._reported: set[str] = set()

    def why_skipped(self, document: Document) -> str | None:
        """One of SKIP_REASONS, or None. Raises InputError if the document is no object."""
        if document is None:
            return "tombstone"
        if not isinstance(document, dict):
            raise InputError(f"expected an object with fields, got {as_json(document):.80}", "not_object")
        if is_delete(document):
            return "delete"
        for condition in self._conditions:
            if not condition.allows(self._find(condition.path, document)):
                return "filtered"
        return None

    def event(self, document: Document) -> dict[str, Any]:
        """Its id is None if the record has none and needs none. Raises InputError."""
        event: dict[str, Any] = {"id": as_label(self._id.find(document), self._id, "bad_id")}
        self._add_result(event, document)
        if self._needs_id and event["id"] is None:
            raise absent(document, self._id, "no_id")
        if self._weight and (weight := as_number(self._find(self._weight, document), self._weight, "weight")):
            event["weight"] = weight
        if self._batch:
            label = as_label(self._find(self._batch, document), self._batch, "bad_batch")
            if label is not None:
                event["batch"] = label
        if self._context and (context := self._context_of(document)):
            event["context"] = context
        return event

    def _add_result(self, event: dict[str, Any], document: Document) -> None:
        if self._p:
            p = as_number(self._p.find(document), self._p, "neglog10" if self._is_neglog else "p")
            if p is not None:
                event["p"] = 10.0**-p if self._is_neglog else p
        if self._e and (e := as_number(self._e.find(document), self._e, "e")) is not None:
            event["e"] = e
        has_result = "p" in event or "e" in event
        if self._action and (action := as_action(self._action.find(document), self._action)):
            if has_result:  # It may be a placeholder, and a p of 0 is a certain discovery.
                raise InputError(f"a {action} can't have a result; leave p and e null", "bad_action")
            event["action"] = action
        elif self._p and not has_result:
            raise absent(document, self._p, "no_p")
        elif self._e and not has_result:
            raise absent(document, self._e, "no_e")

    def _context_of(self, document: Document) -> dict[str, Any]:
        context = {}
        for path in self._context:
            found = path.find(document)
            if type(found) in _JSON_SCALARS:
                context[path.text] = found
            elif found is MISSING:
                self._report_missing(path, document)
            else:
                context.update(field for field in scalars(found, path.text) if field[1] is not None)
        if len(context) > MAX_CONTEXT_FIELDS:
            raise InputError(
                f"the context has {len(context)} fields, and the limit is {MAX_CONTEXT_FIELDS}",
                "too_many_fields",
            )
        return context

    def _find(self, path: FieldPath, document: Document) -> Any:
        if (found := path.find(document)) is MISSING:
            self._report_missing(path, document)
        return found

    def _report_missing(self, path: FieldPath, document: Document) -> None:
        """A record may lack this field, but a misspelt path must not pass in silence."""
        if path.text not in self._reported:
            self._reported.add(path.text)
            fields = {"path": path.text, "record_has": list_fields(document)}
            log.warning("A record lacks a field that was named. This is said once a field.", extra=fields)

"""Finding things by name, where 12, 12.0 and "12" are one name."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any
from unicodedata import normalize

import numpy as np

from ..common import InputError, Ints, listed

_INVISIBLE = re.compile(r"[\xad\u200b-\u200f\u2060\ufeff]")  # soft hyphens, spaces of no width


def key(label: Any) -> str:
    """The text by which a label is compared.

    >>> key(12.0), key(" City ")
    ('12', 'City')
    """
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label).strip()


def loose(label: Any) -> str:
    """A label without what a spreadsheet or a hurried hand changes: case, spaces, "." and ".0".

    >>> loose("Gas  A"), loose("12.0")
    ('gas a', '12')
    """
    text = _INVISIBLE.sub("", normalize("NFKC", key(label)))
    text = " ".join(text.casefold().split()).removesuffix(".")
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def _keys(labels: Any) -> list[str]:
    labels = labels.tolist() if hasattr(labels, "tolist") else labels
    return [label.strip() if type(label) is str else key(label) for label in labels]


class Labels:
    """The positions of unique labels.

    >>> Labels(["City", 12], "node", "grid").find(["12", "city"], "load").tolist()
    [1, 0]
    """

    def __init__(self, labels: Iterable[Any], kind: str, table: str) -> None:
        keys = _keys(labels)
        self.kind = kind
        self.at = {k: i for i, k in enumerate(keys)}
        if len(self.at) < len(keys):
            twice = [repr(k) for k, count in Counter(keys).items() if count > 1]
            raise InputError(f"{table}: duplicate {kind} name {listed(twice)}")

    def find(self, labels: Iterable[Any], table: str, unique: bool = False) -> Ints:
        """Positions of labels. Spelling counts strictly only where it tells two names apart."""
        keys = _keys(labels)
        found = [self.at.get(k, -1) for k in keys]
        if -1 in found:
            folded: dict[str, int] = {}
            for k, i in self.at.items():
                folded[loose(k)] = -1 if loose(k) in folded else i
            found = [self.at.get(k, folded.get(loose(k), -1)) for k in keys]
        unknown = {repr(k): 0 for k, i in zip(keys, found, strict=True) if i < 0}
        if unknown:
            known = listed(self.at, 5) or "none"
            message = f"{table}: unknown {self.kind} {listed(unknown)} (known: {known})"
            counted = self.at and list(self.at) == [str(i) for i in range(len(self.at))]
            if counted and self.kind in ("generator", "branch", "link"):
                message += ". Rows are numbered from 0 in a table that has no column called name"
            raise InputError(message)
        if unique and len(set(found)) < len(found):
            count = Counter(found)
            twice = {repr(k): 0 for k, i in zip(keys, found, strict=True) if count[i] > 1}
            raise InputError(f"{table}: duplicate {self.kind} {listed(twice)}")
        return np.array(found, dtype=np.intp)

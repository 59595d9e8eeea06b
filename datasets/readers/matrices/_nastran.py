"""Nastran's OUTPUT4 files and DMIG entries, which pyYeti reads."""

import io
import re
import struct
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from ..tables import extra, listed
from ._export import Export, from_labelled

_USUAL = {"stiffness": "k([a-z])\\1x?|.*stif.*", "mass": "m([a-z])\\1x?|.*mass.*"}


def is_op4(head: bytes) -> bool:
    """Whether it opens with four whole numbers and a name, as text or as a record of 24 or 48 bytes."""
    if re.match(rb"(?:[ \d-]{7}\d|[ \d-]{15}\d){2}(?: {7}\d| {6}\d\d) {7}[1-4][A-Za-z]", head):
        return True
    sizes = [struct.unpack_from(f"{order}i", head)[0] for order in "<>" if len(head) > 56]
    return any(size in (24, 48) and head[4 + size : 8 + size] == head[:4] for size in sizes)


def op4(path: Path, name: str | None, kind: str | None) -> Export:
    """One of the file's matrices. It does not say which DOF a row is."""
    reader = extra("pyyeti.nastran.op4", "nastran")
    try:
        matrices = reader.read(str(path), sparse=True)
    except (ValueError, IndexError, EOFError, struct.error, RuntimeError, OverflowError) as error:
        raise ValueError(
            f"The OUTPUT4 file is truncated or damaged ({error}). Copy or export it again."
        ) from error
    name = _chosen(list(matrices), name, kind)
    return Export(sparse.csr_array(matrices[name]), "OUTPUT4 (Nastran)", name=name)


def dmig(text: str, name: str | None, kind: str | None) -> Export:
    """One of the matrices in a punch or bulk file. The cards are put together here, to keep it sparse."""
    cards = defaultdict(list)
    for card in extra("pyyeti.nastran.bulk", "nastran").rdcards(io.StringIO(text), "dmig", return_var="list"):
        cards[str(card[0]).lower()].append(card)
    name = _chosen(list(cards), name, kind)
    headers = [card for card in cards[name] if card[1:2] == [0]]
    if len(headers) != 1 or len(headers[0]) < 4 or headers[0][2] not in (1, 6) or headers[0][3] not in (1, 2):
        raise ValueError(
            f"The DMIG matrix {name.upper()} must have exactly one header entry, which declares it square "
            "and real. Choose another matrix."
        )
    try:
        entries = np.array(
            [
                (node, direction or 0, card[1], card[2] or 0, value)
                for card in cards[name]
                if card is not headers[0]
                for node, direction, value in zip(card[4::4], card[5::4], card[6::4], strict=True)
                if node != ""
            ],
            float,
        ).reshape(-1, 5)
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"The DMIG matrix {name.upper()} has a truncated or damaged entry. Export it again."
        ) from error
    if not len(entries):
        raise ValueError(f"The DMIG matrix {name.upper()} has no entries. Choose another.")
    return replace(from_labelled(entries[:, :2], entries[:, 2:4], entries[:, 4], "DMIG (Nastran)"), name=name)


def _chosen(names: list[str], name: str | None, kind: str | None) -> str:
    """The matrix of that name, or else the only one, or the only one named as that kind usually is."""
    if name is not None:
        found = [each for each in names if each == name.lower()]
    else:
        found = []
        if kind:
            usual = [each for each in names if re.fullmatch(_USUAL[kind], each)]
            same_initial = [each for each in names if each.startswith(_USUAL[kind][0])]
            found = usual or same_initial
        found = found or names
    if len(found) != 1:
        raise ValueError(
            f"It holds the matrices {listed(each.upper() for each in names)}. Name the one that is the "
            f"{kind or 'matrix'} after the path and a colon, as in model.op4:KAA."
        )
    return found[0]

"""The trust anchor: the root of Galileo's Merkle tree, and public keys that need no proof from the air."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from drivers.files.osnma_keys import KeyFile
from monitor.gnss.navigation.osnma.pages import GST_BEHIND_GPS_S
from monitor.gnss.timescales import calendar_seconds


class PublicKey(NamedTuple):
    """One that is trusted: shipped, named by the user, or proved against the Merkle root."""

    id: int
    point: bytes  # compressed, on P-256 or P-521


class Anchor(NamedTuple):
    merkle_root: bytes
    keys: tuple[PublicKey, ...] = ()
    revoked_keys: tuple[PublicKey, ...] = ()


# Published by the European GNSS Service Centre: key 1 in January 2024, key 2 with this root in December 2025.
# They were taken second-hand, from the files in OSNMAlib's repository, and verify real broadcasts.
_KEY_1 = PublicKey(1, bytes.fromhex("0397eb43789aa0f6d052a638468ecf5278e6f6df8465ecb8d8b84b8c7a3501f73b"))
_KEY_2 = PublicKey(2, bytes.fromhex("02219204b5ca6c46b623eeed6cdd2cddb1f7d6a7532767e5b8da0de1ebd695fc99"))
SHIPPED = Anchor(
    bytes.fromhex("832e15ede55655eac6e399a539477b7c034cce24c3c93ffc904acd9bf842f04e"), (_KEY_1, _KEY_2)
)
_SERVICE_DECLARED_GST_S = calendar_seconds(datetime(2025, 7, 24)) - GST_BEHIND_GPS_S


def is_public_observation(key: PublicKey, gst_s: int) -> bool:
    """Until the service was declared, all real signals said "test". They were signed as today's are."""
    return key == _KEY_1 and gst_s < _SERVICE_DECLARED_GST_S


def anchor_with(files: Iterable[KeyFile]) -> Anchor:
    """Keys are added to the shipped ones. Another tree replaces the shipped one and its keys."""
    root, keys, revoked = SHIPPED.merkle_root, [], []
    for file in files:
        root = file.merkle_root or root
        keys += [PublicKey(*key) for key in file.keys]
        revoked += [PublicKey(*key) for key in file.revoked_keys]
    if root == SHIPPED.merkle_root:
        keys += SHIPPED.keys
    return Anchor(root, tuple(dict.fromkeys(keys + revoked)), tuple(revoked))

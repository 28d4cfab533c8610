"""Signatures and MACs, all from `cryptography` and the standard library. The first is slow to import."""

import hmac

SIGNATURE_BYTES = {33: 64, 67: 132}  # by the size of the public key: P-256 and P-521


def is_signed(point: bytes, message: bytes, signature: bytes) -> bool:
    """ECDSA as in ICD 6.3."""
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import ec, utils

    if len(signature) != SIGNATURE_BYTES.get(len(point)):
        return False
    is_small, half = len(point) == min(SIGNATURE_BYTES), len(signature) // 2
    encoded = utils.encode_dss_signature(int.from_bytes(signature[:half]), int.from_bytes(signature[half:]))
    try:
        key = ec.EllipticCurvePublicKey.from_encoded_point(
            ec.SECP256R1() if is_small else ec.SECP521R1(), point
        )
        key.verify(encoded, message, ec.ECDSA(hashes.SHA256() if is_small else hashes.SHA512()))
    except (InvalidSignature, ValueError):
        return False
    return True


def hmac_sha256(key: bytes, message: bytes) -> bytes:
    return hmac.digest(key, message, "sha256")


def cmac_aes(key: bytes, message: bytes) -> bytes:
    from cryptography.hazmat.primitives.ciphers.algorithms import AES
    from cryptography.hazmat.primitives.cmac import CMAC

    mac = CMAC(AES(key))
    mac.update(message)
    return mac.finalize()

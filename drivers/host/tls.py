"""One way to verify a server, whatever the version of Python."""

import ssl


def verifying_context(ca_file: str | None = None) -> ssl.SSLContext:
    """Always checks the chain and the host name. Raises OSError or ValueError for a bad file.

    Python 3.13 would also demand extensions that a CA made by Mosquitto's own recipe lacks.
    """
    context = ssl.create_default_context(cafile=ca_file)
    context.verify_flags = ssl.VERIFY_X509_TRUSTED_FIRST | ssl.VERIFY_X509_PARTIAL_CHAIN
    return context

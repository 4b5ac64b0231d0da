"""TLS contexts, with errors that name the file at fault."""

import ssl
from pathlib import Path

from monitord.config.service import Certified
from monitord.errors import ConfigError


def client_context(
    table: str, ca_file: Path | None, own: Certified | None = None
) -> ssl.SSLContext:
    """Verifies the server's certificate and name, against the system's authorities by default."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise ConfigError(f"{table}.ca_file: cannot use {ca_file}: {error.strerror}") from None
    if own is not None:
        _load_chain(context, table, own)
    return context


def server_context(table: str, own: Certified) -> ssl.SSLContext | None:
    if own.cert_file is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    _load_chain(context, table, own)
    return context


def _load_chain(context: ssl.SSLContext, table: str, own: Certified) -> None:
    if own.cert_file is None:
        return
    try:
        # With no password at all, OpenSSL would prompt for one on the terminal.
        context.load_cert_chain(own.cert_file, own.key_file, password="")
    except OSError as error:
        raise ConfigError(
            f"{table}.cert_file: cannot use {own.cert_file} with the unencrypted key in "
            f"{own.key_file or 'that file'}: {error.strerror}"
        ) from None

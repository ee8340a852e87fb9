"""How a follower proves itself to its source, and whom it trusts."""

import os
import ssl
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import SplitResult, unquote, urlsplit

from driftgraph import ParameterError


@dataclass(frozen=True)
class Credentials:
    """Secrets come from files or the environment, as anyone can read a command line."""

    user: str | None = None
    password_file: Path | None = None
    token_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def token(self) -> str:
        token = _secret(self.token_file, "DRIFTGRAPH_SOURCE_TOKEN").strip()
        if not (token.isascii() and token.isprintable()):
            raise ParameterError("the token may hold only printable ASCII characters")
        return token

    def login(self, url: SplitResult) -> tuple[str, str] | None:
        user = self.user or unquote(url.username or "")
        password = _secret(self.password_file, "DRIFTGRAPH_SOURCE_PASSWORD")
        if password and not user:
            raise ParameterError("a password needs --user")
        return (user, password or unquote(url.password or "")) if user else None

    def tls(self, encrypted: bool) -> ssl.SSLContext | None:
        if self.key_file and not self.cert_file:
            raise ParameterError("--key-file needs --cert-file")
        flags = f"--ca-file {self.ca_file}"
        if not encrypted:
            if self.ca_file or self.cert_file:
                raise ParameterError("--ca-file and --cert-file need https:// or mqtts://")
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                flags = (
                    f"--cert-file {self.cert_file}, with an unencrypted key there or in --key-file,"
                )
                # Without a password, OpenSSL would ask for one on the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise ParameterError(f"{flags} cannot be used: {error}") from None
        return context


def split_url(text: str, scheme: str, example: str) -> SplitResult:
    """A URL of this scheme, or of its twin with TLS."""
    try:
        url = urlsplit(text if "://" in text else f"{scheme}://{text}")
        if url.scheme in (scheme, f"{scheme}s") and url.hostname and url.port != 0:
            url.hostname.encode("idna")
            return url
    except ValueError:
        pass
    raise ParameterError(f"the source's URL must look like {example}, or {scheme}s:// for TLS")


def without_login(url: SplitResult) -> str:
    return f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path.rstrip('/')}"


def _secret(file: Path | None, variable: str) -> str:
    if file is None:
        return os.environ.get(variable, "")
    try:
        return file.read_text("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise ParameterError(f"{file} is not text in UTF-8") from None

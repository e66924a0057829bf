"""Who may see what: tokens, and the Host and Origin checks that keep other web sites out."""

import contextlib
import hmac
import secrets
import socket
from collections.abc import Iterable, Mapping
from ipaddress import ip_address
from urllib.parse import urlencode, urlsplit

import ifaddr

from affectloop.network import udp
from affectloop.server.config import WebSettings

OPERATOR = "*"  # no player can have this name


class Access:
    """A role is the operator's, or a player's name for that seat's participant."""

    def __init__(self, settings: WebSettings, players: Iterable[str]) -> None:
        self.port = settings.port
        self.is_local = _is_loopback(settings.host)
        self.needs_token = not self.is_local or settings.token is not None
        self._host = settings.public_host or (_own_address() if settings.host == "0.0.0.0" else settings.host)
        self._names = {"localhost", self._host.lower()}
        if not self.is_local:
            self._names |= {socket.gethostname().lower(), f"{socket.gethostname().lower()}.local"}
        secret = settings.token or secrets.token_urlsafe(18)
        # Derived, so that with a fixed token a participant's link outlives a restart.
        self._tokens = {name: hmac.new(secret.encode(), name.encode(), "sha256").hexdigest()[:24] for name in players}
        self._tokens[OPERATOR] = secret

    def link(self, path: str, role: str) -> str:
        host = f"[{self._host}]" if ":" in self._host else self._host
        query = f"?{urlencode({'token': self._tokens[role]})}" if self.needs_token else ""
        return f"http://{host}:{self.port}{path}{query}"

    def role(self, token: str | None) -> str | None:
        if not token:
            return None if self.needs_token else OPERATOR
        given = token.encode(errors="replace")
        return next((role for role, own in self._tokens.items() if hmac.compare_digest(own.encode(), given)), None)

    def refusal(self, headers: Mapping[str, str]) -> str | None:
        """Why a request cannot have come from our own pages, if it cannot."""
        host, origin = headers.get("Host", ""), headers.get("Origin")
        if not self._is_ours(host):
            return "This server does not go by that host name. Use its link, or set public_host under [web]."
        if origin is not None and origin.lower().partition("://")[2] != host.lower():
            return "Requests from other web sites are refused."
        return None

    def _is_ours(self, host: str) -> bool:
        # A name can be pointed at us by whoever owns it; a bare address cannot.
        with contextlib.suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ip_address(name).is_loopback or not self.is_local
        return False


def _is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return host == "localhost" or ip_address(host).is_loopback
    return False


def _own_address() -> str:
    """The address that another device in the room most likely reaches."""
    addresses = [ip.ip for adapter in ifaddr.get_adapters() for ip in adapter.ips if isinstance(ip.ip, str)]
    usable = [text for text in addresses if not (ip_address(text).is_loopback or ip_address(text).is_link_local)]
    return min(
        usable, key=lambda text: (not text.startswith("192.168."), not text.startswith("10.")), default=udp.LOOPBACK
    )

"""Who may see what: tokens, and the Host and Origin checks that keep other web sites out."""

import contextlib
import hmac
import secrets
import socket
from collections.abc import Callable, Iterable, Mapping
from ipaddress import ip_address
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

import ifaddr

from affectloop.network import udp
from affectloop.server.config import WebSettings

_KEY_LENGTH = 24


class Role(NamedTuple):
    """Whose token a request carries."""

    player: str | None = None  # None for the operator
    has_ended: bool = False  # it was a participant's, and their sitting is over


OPERATOR = Role()


class Access:
    """A participant's token is their sitting's key, and a signature by which it is still known as ours afterwards."""

    def __init__(self, settings: WebSettings, key_of: Callable[[str], str]) -> None:
        """`key_of` gives the key of the sitting that is now in the seat of that name."""
        self.port = settings.port
        self.is_local = _is_loopback(settings.host)
        self.needs_token = not self.is_local or settings.token is not None
        self._host = settings.public_host or (_own_address() if settings.host == "0.0.0.0" else settings.host)
        self._names = {"localhost", self._host.lower()}
        if not self.is_local:
            self._names |= {socket.gethostname().lower(), f"{socket.gethostname().lower()}.local"}
        self._secret = settings.token or secrets.token_urlsafe(18)
        self._key_of = key_of

    def token(self, player: str | None) -> str:
        """That of the person who sits there now or, with no player, the operator's."""
        if player is None:
            return self._secret
        key = self._key_of(player)
        return key + self._signature(player + key)

    def link(self, path: str, player: str | None = None) -> str:
        """The address of a page, for a seat's participant or else for the operator."""
        host = f"[{self._host}]" if ":" in self._host else self._host
        query = f"?{urlencode({'token': self.token(player)})}" if self.needs_token else ""
        return f"http://{host}:{self.port}{path}{query}"

    def role(self, token: str | None, players: Iterable[str]) -> Role | None:
        """None if the token is neither the operator's nor that of a participant, past or present, of these seats."""
        if not token:
            return None if self.needs_token else OPERATOR
        if _is_same(token, self._secret):
            return OPERATOR
        key, signature = token[:-_KEY_LENGTH], token[-_KEY_LENGTH:]
        for player in players:
            # The key alone is enough, so that a resumed sitting keeps its link under a new operator's token.
            if key and _is_same(key, self._key_of(player)):
                return Role(player)
            if _is_same(signature, self._signature(player + key)):
                return Role(player, has_ended=True)
        return None

    def _signature(self, text: str) -> str:
        return hmac.new(self._secret.encode(), text.encode(errors="replace"), "sha256").hexdigest()[:_KEY_LENGTH]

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


def _is_same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())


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

"""What an unlock opens: URLs in one plain spelling, and names."""

import re
from urllib.parse import quote, unquote, unquote_to_bytes

from ada_url import URL

LONGEST_URL = 2000
LONGEST_NAME = 200

_SCHEME = re.compile(r"(?i)(https?|ftp):")
_PARTS = re.compile(r"(?i)((?:https?|ftp)://[^/?#\\@\s]+)(/[^?#]*)?(\?[^#]*)?(#.*)?")
_CONTROL = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")
_LIKE_A_PATH = re.compile(r"[/\\]|^[.?#]|\.[A-Za-z][A-Za-z0-9]{0,4}($|[?#])")
# Windows takes a backslash for a slash and drops trailing dots and spaces, Java servers drop
# `;parameters`, and some proxies decode twice. With any of these, `..` may climb another way.
_CLIMB = re.compile(r"[/\\]\.\.[. ]*([/\\;]|$)")
_READ_OTHERWISE = re.compile(r"[\\;% ]|\.\.\.")
_UNRESERVED = re.compile(r"[\w.~-]", re.ASCII)


def is_url(text: str) -> bool:
    return bool(_SCHEME.match(text))


def plain(text: str) -> str:
    """The spelling in which a URL or a name is stored and compared. Raises ValueError."""
    if is_url(text.lstrip()):
        return plain_url(text.lstrip())
    name = text.strip()
    if _LIKE_A_PATH.search(name):
        raise ValueError(f"“{name[:80]}” is relative. Give the whole URL, with https:// and host.")
    if not 0 < len(name) <= LONGEST_NAME or _CONTROL.search(name):
        raise ValueError(f"Give a URL, or a name of at most {LONGEST_NAME} characters.")
    return name


def plain_url(text: str) -> str:
    too_long = ValueError(f"A URL may have at most {LONGEST_URL} characters.")
    if len(text) > 3 * LONGEST_URL:
        raise too_long
    parts = None if _CONTROL.search(text) else _PARTS.fullmatch(text)
    try:
        site = URL(parts[1] if parts else "").origin
    except ValueError:
        site = ""
    if not parts or not site:
        raise ValueError(f"“{text[:80]}” is not a URL such as https://example.com/article.html.")
    url = site + plain_path(parts[2] or "/") + _plain_query(parts[3] or "")
    if len(url) > LONGEST_URL:
        raise too_long
    return url


def plain_path(path: str) -> str:
    """Decode once, merge slashes and resolve dots, as nginx does before it opens a file.

    Other servers resolve dots first. A path that they would take for another file is refused.
    """

    def as_nginx_reads(spelled: str) -> str:
        decoded = quote(unquote_to_bytes(spelled), safe="/!$&'()*+,;=:@")
        return _without_dots(re.sub("/+", "/", decoded))

    read = as_nginx_reads(path)
    dots_first = as_nginx_reads(_without_dots(re.sub("(?i)%2e", ".", path)))
    decoded = unquote(path)
    hidden_climb = _READ_OTHERWISE.search(decoded) and _CLIMB.search(unquote(decoded))
    if read != dots_first or hidden_climb or "\x00" in decoded:
        raise ValueError("Servers would disagree on which file this path means. Spell it plainly.")
    return read


def _without_dots(path: str) -> str:
    segments = path.split("/")[1:]
    kept: list[str] = []
    for segment in segments:
        if segment == "..":
            del kept[-1:]
        elif segment != ".":
            kept.append(segment)
    if segments and segments[-1] in (".", ".."):
        kept.append("")
    return "/" + "/".join(kept)


def _plain_query(query: str) -> str:
    """An escaped `&`, `=` or `+` differs from a bare one, so only harmless escapes are undone."""

    def respell(escape: re.Match[str]) -> str:
        character = unquote(escape[0])
        return character if _UNRESERVED.fullmatch(character) else escape[0].upper()

    return re.sub("%[0-9a-fA-F]{2}", respell, quote(query, safe="%/?!$&()*+,;=:@"))


def absolute(href: str, base: str) -> str:
    """Where a browser would go from the page `base`. Raises ValueError."""
    try:
        url = URL(href, base).href if len(href) <= LONGEST_URL else ""
    except ValueError:
        url = ""
    if not is_url(url):
        raise ValueError(f"“{href[:80]}” is not a web address of at most {LONGEST_URL} characters.")
    return url


def site_of(url: str) -> str:
    """Scheme, host and port."""
    return "/".join(plain_url(url).split("/", 3)[:3])


def covers(unlock: str, appendable: bool, target: str) -> bool:
    """Both are plain. A plain URL has a slash after its host, so no prefix leaves that host."""
    if not appendable:
        return unlock == target
    same_kind = is_url(unlock) == is_url(target) and ("?" in unlock or "?" not in target)
    return same_kind and target.startswith(unlock)

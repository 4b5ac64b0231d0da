"""Addresses of pages, relative to the root, so that they work behind a proxy's prefix too."""

from urllib.parse import urlencode


def page_of(subject: tuple[str, ...]) -> str:
    """Names go in the query, where a name like ".." or "a/b" is nothing special."""
    if len(subject) == 1:
        return f"system?{urlencode({'name': subject[0]})}"
    return f"series?{urlencode({'asset': subject[0], 'parameter': subject[1]})}"

"""Keep keys and signatures out of anything that is shown or stored."""

import re

_URL_START = r"[a-z][a-z0-9+.-]*://"
_PASSWORD = re.compile(rf"({_URL_START})[^/\s'\"]*@", re.IGNORECASE)
_QUERY = re.compile(r"(https?://[^\s?'\"]*)\?[^\s'\"]*", re.IGNORECASE)


def redact(text: object) -> str:
    """Return the text without the user, password and query string of any URL in it.

    Examples
    --------
    >>> redact("Cannot read https://me:secret@example.org/a.tif?X-Amz-Signature=abc today")
    'Cannot read https://example.org/a.tif today'
    """
    return _QUERY.sub(r"\1", _PASSWORD.sub(r"\1", str(text)))

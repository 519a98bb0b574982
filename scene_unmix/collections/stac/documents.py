"""Find the items of whatever STAC the user gave. Every file is fetched through `Location`."""

from __future__ import annotations

import json
import os
import posixpath
import re
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import urljoin, urlsplit

from scene_unmix.errors import InvalidInputError, UnmixError
from scene_unmix.scenes.format_table import matching_files
from scene_unmix.storage import Location, redact

# Some 20,000 items in one file, which take several times as much once they are parsed.
MOST_DOCUMENT_BYTES = 256 * 2**20
# Fetching documents is all waiting, and this many at once is no burden to a server.
DOCUMENTS_AT_ONCE = 16
# All that a remote catalogue may name. Any other scheme could be a way to this machine's disk.
REMOTE_SCHEMES = ("http", "https", "s3", "gs", "gcs", "az", "abfs")

_PATH = str | os.PathLike | Location
# The links that lead down to items, or on to the next page of them.
_FOLLOWED = {"Catalog": ("child", "item"), "Collection": ("child", "item", "items")}
_FOLLOWED["FeatureCollection"] = ("next",)


@dataclass(frozen=True, eq=False, repr=False)  # Its links may be signed.
class Document:
    """An item, or what lists items. `defaults` are the fields that a collection gives assets."""

    content: Mapping[str, Any]
    home: Location | None
    storage_options: Mapping[str, Any] | None
    defaults: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """What messages call it."""
        label = self.content.get("id") if isinstance(self.content, Mapping) else None
        where = " in ".join(redact(part) for part in (label, self.home) if part)
        return f"the STAC document {where}".rstrip()

    def resolve(self, href: str) -> Location:
        """Give the file that a link names. A relative link shares its document's signature."""
        home, is_url = self.home, re.match(r"[a-z][a-z0-9+.-]+:", href, re.IGNORECASE)
        if home is None or home.is_local:
            if is_url or home is None:
                return Location(href, self.storage_options)
            return home.parent / href
        if is_url or "\\" in href:
            if href.partition("://")[0].lower() not in REMOTE_SCHEMES:
                raise InvalidInputError(
                    f"{redact(href)} is named by {self.name}, but a remote catalogue may not name "
                    "local files. If you trust it, download the catalogue and give its path."
                )
            return Location(href, self.storage_options)
        if not home.is_web:
            scheme, _, path = home.parent.url.partition("://")
            bucket, _, folder = path.partition("/")
            key = posixpath.normpath(posixpath.join("/", folder, href))
            return Location(f"{scheme}://{bucket}{key}", self.storage_options)
        url, signature = urljoin(home.url, href), urlsplit(home.url).query
        is_unsigned = signature and "?" not in href and not href.startswith("//")
        return Location(f"{url}?{signature}" if is_unsigned else url, self.storage_options)


def is_stac(source: Any) -> bool:
    """Tell STAC from a scene, by its type or its name."""
    if isinstance(source, list | tuple):
        return bool(source) and all(map(is_stac, source))
    if isinstance(source, _PATH):
        location = Location(source)
        return location.suffix in (".json", ".geojson") and location.basename != "zarr.json"
    if isinstance(source, dict):
        return "stac_version" in source or source.get("type") == "FeatureCollection"
    return any(kind.__module__.startswith("pystac") for kind in type(source).__mro__)


def holds_json(source: Any, storage_options: Mapping[str, Any] | None) -> bool:
    """Tell whether an address gives JSON, as those of a STAC API do without saying so."""
    if not (isinstance(source, _PATH) and (location := Location(source, storage_options)).is_web):
        return False
    try:
        return location.read_bytes(0, len(" \r\n{")).lstrip().startswith(b"{")
    except UnmixError:
        return False


def find_items(source: Any, storage_options: Mapping[str, Any] | None) -> list[Document]:
    """List the items in the order in which they are given, each once."""
    level: list[Any] = [
        (part, {}) for given in _listed(source) for part in _parts(given, storage_options)
    ]
    seen: set[Any] = set()
    with ThreadPoolExecutor(DOCUMENTS_AT_ONCE) as pool:
        while not all(isinstance(entry, Document) for entry in level):
            level = [entry for entry in level if _is_new(entry, seen)]
            opened = pool.map(lambda entry: _open(entry, storage_options), level)
            level = [entry for entries in opened for entry in entries]
    if not level:
        where = redact(source) if isinstance(source, _PATH) else "What was given"
        raise InvalidInputError(f"{where} lists no STAC items. Check the catalogue or the search.")
    return level


@contextmanager
def understanding(document: Document) -> Iterator[None]:
    """Blame a document for any field that is missing or of the wrong kind."""
    try:
        yield
    except UnmixError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InvalidInputError(
            f"Cannot understand {document.name} ({type(error).__name__}: {redact(error)}). "
            "Give a valid item, collection of items or catalogue of STAC 1.0 or 1.1."
        ) from None


def _listed(source: Any) -> Sequence[Any]:
    return source if isinstance(source, list | tuple) else [source]


def _parts(given: Any, storage_options: Mapping[str, Any] | None) -> Sequence[Any]:
    """Expand a pattern, a search or pystac's list of items."""
    if isinstance(given, _PATH):
        return matching_files(Location(given, storage_options))
    if hasattr(given, "item_collection"):
        given = given.item_collection()
    return [given] if isinstance(given, dict) or hasattr(given, "links") else list(given)


def _is_new(entry: Any, seen: set[Any]) -> bool:
    """Tell a first visit from a later one, since catalogues may list each other."""
    if isinstance(entry, Document) or isinstance(entry[0], dict):
        return True
    key = entry[0] if isinstance(entry[0], Location) else id(entry[0])
    is_new = key not in seen
    seen.add(key)
    return is_new


def _open(entry: Any, storage_options: Mapping[str, Any] | None) -> list[Any]:
    """Give an item as a `Document`, or what a catalogue lists, each with its defaults."""
    if isinstance(entry, Document):
        return [entry]
    source, defaults = entry
    document = replace(_document(source, storage_options), defaults=defaults)
    with understanding(document):
        content = document.content
        if content["type"] == "Feature":
            return [document]
        defaults = content.get("item_assets", defaults)
        found: list[Any] = [
            replace(document, content=item, home=_home_of(item, document))
            for item in content.get("features", ())
        ]
        links = [
            link for link in _links(source, content) if link["rel"] in _FOLLOWED[content["type"]]
        ]
        if any(link["rel"] == "item" for link in links):
            links = [link for link in links if link["rel"] != "items"]
        for link in links:
            if link.get("method", "GET").upper() != "GET":
                raise InvalidInputError(
                    f"There are more pages of {document.name}, which only a search can fetch. "
                    "Search with pystac-client, and give all of the items that it returns."
                )
            target = link["href"]
            found.append(
                (document.resolve(target) if isinstance(target, str) else target, defaults)
            )
        return found


def _links(source: Any, content: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """List links. One that pystac has followed leads to its object, which may be unsaved."""
    if not hasattr(source, "links"):
        return content.get("links", [])
    return [
        {"rel": link.rel, "href": link.target if link.is_resolved() else link.get_target_str()}
        for link in source.links
    ]


def _home_of(item: Mapping[str, Any], listing: Document) -> Location | None:
    """Give the address that the links of an item with no file of its own are relative to."""
    own = [link["href"] for link in item.get("links", ()) if link.get("rel") == "self"]
    if not own:
        return listing.home
    # What a remote list holds stays remote, whatever it says of itself.
    is_remote = listing.home is not None and not listing.home.is_local
    return listing.home if is_remote and "://" not in own[0] else listing.resolve(own[0])


def _document(source: Any, storage_options: Mapping[str, Any] | None) -> Document:
    if isinstance(source, Location):
        text = source.read_bytes(0, MOST_DOCUMENT_BYTES + 1)
        if len(text) > MOST_DOCUMENT_BYTES:
            raise InvalidInputError(
                f"{source} is over {MOST_DOCUMENT_BYTES // 2**20} MiB. Split its items up."
            )
        with understanding(Document({}, source, None)):
            return Document(json.loads(text), source, storage_options)
    if isinstance(source, dict):
        document = Document(source, None, storage_options)
        with understanding(document):
            return replace(document, home=_home_of(source, document))
    # With these, pystac fetches nothing itself.
    content, href = (
        source.to_dict(include_self_link=False, transform_hrefs=False),
        source.get_self_href(),
    )
    return Document(content, Location(href, storage_options) if href else None, storage_options)

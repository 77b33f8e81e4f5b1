"""Files from a server, through a cache that holds only what has been parsed."""

import gzip
import hashlib
import io
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from pathlib import Path

import platformdirs

from ..errors import InputError
from ..files import local, replacing
from .sources import read_bytes

# NOAA's largest file here, the inventory, is about a fifth of this.
MAX_DOWNLOAD = 200_000_000
FIRST_WAIT = 1.0
LONGEST_WAIT = 60.0
_WORTH_RETRYING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


def cache_folder() -> Path:
    """Where downloads are kept."""
    return local(os.environ.get("BAYESDEFORM_CACHE") or platformdirs.user_cache_path("bayesdeform"))


@dataclass(frozen=True)
class Archive:
    """A tree of text files, on a server or in a folder.

    Attributes
    ----------
    fresh_after
        A cached copy made before this moment, in seconds since 1970, is fetched again.
    """

    source: str
    cache: Path
    fresh_after: float
    timeout: float
    retries: int

    @property
    def remote(self) -> bool:
        """Whether the files are on a server."""
        return self.source.lower().startswith(("http://", "https://"))

    def has(self, path: str) -> bool:
        """Say whether the cache has a fresh copy of a server's file."""
        copy = self._copy(path)
        return self.remote and copy.is_file() and copy.stat().st_mtime > self.fresh_after

    def _copy(self, path: str) -> Path:
        # Mirrors differ, so each has a folder of its own.
        mirror = hashlib.sha256(self.source.rstrip("/").encode()).hexdigest()[:12]
        return self.cache / mirror / f"{Path(path).name.removesuffix('.gz')}.gz"

    def read[T](self, path: str, parse: Callable[[bytes, str], T]) -> T:
        """Return a file as ``parse`` reads it. FileNotFoundError means that there is none."""
        name = Path(path).name
        if not self.remote:
            root = Path(self.source).expanduser()
            places = [root / path, root / name, root / "ghcnd_all" / name]
            found = (file for p in places for file in (p, Path(f"{p}.gz")) if file.is_file())
            return parse(read_bytes(next(found, root / path)), name)

        copy = self._copy(path)
        if self.has(path):
            try:
                return parse(read_bytes(copy), name)
            except InputError:
                copy.unlink(missing_ok=True)
        data, parsed = self._download(f"{self.source.rstrip('/')}/{path}", name, parse)
        _store(data, copy)
        return parsed

    def _download[T](
        self, url: str, name: str, parse: Callable[[bytes, str], T]
    ) -> tuple[bytes, T]:
        import requests

        asked = 0.0
        for attempt in range(self.retries + 1):
            time.sleep(attempt and max(min(FIRST_WAIT * 2 ** (attempt - 1), 30), asked))
            asked = 0.0
            try:
                data = self._get(url)
                return data, parse(data, name)
            except requests.HTTPError as error:
                status = getattr(error.response, "status_code", 0)
                if status == HTTPStatus.NOT_FOUND:
                    raise FileNotFoundError(f"{url} does not exist.") from None
                cause = f"the server answered {status}"
                asked = _retry_after(getattr(error.response, "headers", {}).get("Retry-After", ""))
                if status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in _WORTH_RETRYING:
                    break
            except requests.RequestException as error:
                slow = "timed out" in str(error)
                cause = (
                    f"no answer in {self.timeout:g} s" if slow else "the connection failed or broke"
                )
            except InputError as error:
                cause = str(error).rstrip(".")
        raise ConnectionError(
            f"Could not download {url} ({cause}). Finished files are cached, so try again, or "
            "give a mirror or a folder as source= (--source)."
        )

    def _get(self, url: str) -> bytes:
        import requests

        data = bytearray()
        with requests.get(url, stream=True, timeout=self.timeout) as response:
            response.raise_for_status()
            stated = response.headers.get("Content-Length", "")
            _check_size(int(stated) if stated.isdecimal() else 0)
            for chunk in response.iter_content(1 << 16):
                data += chunk
                _check_size(len(data))
        file = io.BytesIO(data)
        file.name = url.rpartition("/")[2]
        text = read_bytes(file)
        # With no stated length, the last line end is the only sign that nothing is missing.
        if not text.endswith(b"\n") and not (text and stated):
            raise InputError("it was cut short")
        return text


def _check_size(size: int) -> None:
    if size > MAX_DOWNLOAD:
        raise InputError(f"it is over the limit of {MAX_DOWNLOAD / 1e6:g} MB")


def _retry_after(header: str) -> float:
    """The seconds for which a server asks to be left alone, as a number or until a date."""
    header = header.strip()
    try:
        if header.isdecimal():
            return min(float(header), LONGEST_WAIT)
        return min(parsedate_to_datetime(header).timestamp() - time.time(), LONGEST_WAIT)
    except (ValueError, OverflowError):
        return 0.0


def _store(data: bytes, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        scratch.write_bytes(gzip.compress(data, compresslevel=1))

"""Files from a server, through a cache that holds only what has been parsed."""

import gzip
import hashlib
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path

from ..errors import InputError
from .sources import read_bytes

# NOAA's largest file here, the inventory, is about a fifth of this.
MAX_DOWNLOAD = 200_000_000
FIRST_WAIT = 1.0
_WORTH_RETRYING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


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

    def read[T](self, path: str, parse: Callable[[bytes, str], T]) -> T:
        """Return a file as ``parse`` reads it. FileNotFoundError means that there is none."""
        name = Path(path).name
        if not self.remote:
            root = Path(self.source).expanduser()
            places = [root / path, root / name, root / "ghcnd_all" / name]
            found = (file for p in places for file in (p, Path(f"{p}.gz")) if file.is_file())
            return parse(read_bytes(next(found, root / path)), name)

        # Mirrors differ, so each has a folder of its own.
        mirror = hashlib.sha256(self.source.rstrip("/").encode()).hexdigest()[:12]
        copy = self.cache / mirror / f"{name}.gz"
        if copy.is_file() and copy.stat().st_mtime > self.fresh_after:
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

        for attempt in range(self.retries + 1):
            time.sleep(attempt and min(FIRST_WAIT * 2 ** (attempt - 1), 30))
            try:
                data = self._get(url)
                return data, parse(data, name)
            except requests.HTTPError as error:
                status = getattr(error.response, "status_code", 0)
                if status == HTTPStatus.NOT_FOUND:
                    raise FileNotFoundError(f"{url} does not exist.") from None
                cause = f"the server answered {status}"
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
            for chunk in response.iter_content(1 << 16):
                data += chunk
                if len(data) > MAX_DOWNLOAD:
                    raise InputError(f"it is over the limit of {MAX_DOWNLOAD / 1e6:g} MB")
            # With no stated length, the last line end is the only sign that nothing is missing.
            if not data.endswith(b"\n") and not (data and "Content-Length" in response.headers):
                raise InputError("it was cut short")
        return bytes(data)


def _store(data: bytes, path: Path) -> None:
    """Write beside the target and rename, so that no reader ever sees half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        partial = Path(folder, path.name)
        partial.write_bytes(gzip.compress(data, compresslevel=1))
        partial.replace(path)

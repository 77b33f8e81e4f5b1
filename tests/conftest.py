import os
from pathlib import Path

import pytest


def shared_folder(name):
    root = os.environ.get("BAYESDEFORM_DATA")
    folder = Path(root).resolve().parent / name if root else None
    if folder is None or not folder.is_dir():
        pytest.skip(f"needs the real {name}: set BAYESDEFORM_DATA to the folder of networks")
    return folder


@pytest.fixture(scope="session")
def networks():
    """The folder of real station networks."""
    return shared_folder(Path(os.environ.get("BAYESDEFORM_DATA", "data")).name)


@pytest.fixture(scope="session")
def inputs():
    """The folder of files as agencies publish them, which lies beside the networks."""
    return shared_folder("inputs")

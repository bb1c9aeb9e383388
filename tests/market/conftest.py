from types import SimpleNamespace

import pytest

from vrdp_support.market.reading import arguments


@pytest.fixture(params=["posix", "nt"])
def system(request, monkeypatch):
    """Quote commands as each operating system does."""
    monkeypatch.setattr(arguments, "os", SimpleNamespace(name=request.param))
    return request.param

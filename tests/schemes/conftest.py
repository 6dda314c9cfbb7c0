import pytest

from hybridagg.grid.scheme import Scheme
from hybridagg.plugins import load_scheme, scheme_names

SCHEMES = [name for name in scheme_names() if isinstance(load_scheme(name), Scheme)]


@pytest.fixture(params=SCHEMES)
def scheme(request):
    """Each registered finite-volume scheme in turn."""
    return load_scheme(request.param)

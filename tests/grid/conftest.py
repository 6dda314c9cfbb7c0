import pytest


@pytest.fixture(params=["characteristic", "upwind"], scope="session")
def scheme(request):
    return request.param

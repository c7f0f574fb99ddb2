import pytest

from tests.cli.kit import Site


@pytest.fixture
def fresh(tmp_path_factory):
    """Call it for an installation on which `init` has not run."""
    made = []

    def make(**variables):
        variables = {"INSTANCE": tmp_path_factory.mktemp("site"), "SCHEDULER": "off"} | variables
        made.append(Site({f"STOREFRONT_{name}": str(value) for name, value in variables.items()}))
        return made[-1]

    yield make
    for site in made:
        site.stop()

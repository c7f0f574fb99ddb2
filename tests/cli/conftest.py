from tests.cli.kit import fresh  # noqa: F401

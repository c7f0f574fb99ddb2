"""The outside world: gateways, mail, file stores. Nothing here knows the database."""

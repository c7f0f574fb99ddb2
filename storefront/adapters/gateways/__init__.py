"""Payment gateways, one module each, behind the interface in `base`."""

"""Stand-ins for the gateways, on loopback. They share no code with the shop's adapters."""

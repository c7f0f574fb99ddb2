"""Which IP addresses count as one visitor."""

from ipaddress import IPv4Address, IPv6Address, IPv6Network

# A translator puts every IPv4 visitor into this one /64.
_NAT64 = IPv6Network("64:ff9b::/96")


def network_of(address: str) -> str:
    """An IPv4 address, or the /64 that an IPv6 subscriber can choose from at will."""
    if ":" not in address:
        return address
    try:
        parsed = IPv6Address(address)
    except ValueError:
        return address
    if parsed.ipv4_mapped or parsed in _NAT64:
        return str(IPv4Address(parsed.packed[-4:]))
    return str(IPv6Network((int(parsed), 64), strict=False))

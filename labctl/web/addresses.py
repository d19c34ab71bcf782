"""The addresses under which other devices can reach this computer. Nothing is sent to find them."""

import ipaddress

import ifaddr

LOOPBACK = "127.0.0.1"
#: Adapters that lead only to containers and virtual machines on this computer.
_INNER = ("docker", "br-", "veth", "virbr", "vmnet", "vmware", "virtualbox", "hyper-v", "vethernet")


def network_addresses() -> list[tuple[str, str]]:
    """Each IPv4 address with its adapter's name, the likeliest first."""
    found = []
    for adapter in ifaddr.get_adapters():
        for entry in adapter.ips:
            if isinstance(entry.ip, str) and not ipaddress.ip_address(entry.ip).is_loopback:
                found.append((entry.ip, adapter.nice_name))
    return sorted(
        found, key=lambda item: (item[1].lower().startswith(_INNER), item[0].startswith("169.254."))
    )


def page_urls(host: str, port: int, key: str) -> list[str]:
    """One, unless the server listens on every network."""
    hosts = [host]
    if host == "0.0.0.0":
        hosts = [*(address for address, _ in network_addresses()), LOOPBACK]
    elif host == "::":
        hosts = ["::1"]
    return [f"http://{f'[{name}]' if ':' in name else name}:{port}/{key}/" for name in hosts]

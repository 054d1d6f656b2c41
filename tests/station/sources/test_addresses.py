"""The choice of ports."""

import socket
import subprocess
import sys

from tubewatch.station.sources.addresses import free_ports


def test_a_chosen_port_can_be_bound_here_but_is_not_chosen_by_another_station():
    port = free_ports(1)[0]
    other = (
        f"from tubewatch.station.sources import addresses as a; a._FREE_PORTS = [{port}] * 200; print(a.free_ports(1))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", other], text=True).strip() == "[]"
    with socket.create_server(("127.0.0.1", port)) as server:
        assert server.getsockname()[1] == port

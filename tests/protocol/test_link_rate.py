"""With no budget, a pair measures its link and fits its rounds to it."""

import msgpack
import pytest

from soop_protocol.wire.messages import Echo, Probe
from support.simulator import Network

WHOLE_BYTES = 2_000_000


def pair(network, rounds):
    return [network.start(name, rounds=rounds, payload_bytes=WHOLE_BYTES) for name in "ab"]


def sizes(agent):
    return [solve.sent_bytes for solve in agent.solved]


@pytest.mark.parametrize("bytes_per_s", [4e3, 12e3, 60e3])
@pytest.mark.parametrize("delay_s", [0.01, 0.3])
def test_a_slow_link_loses_no_round_and_is_kept_busy_for_a_few_seconds(bytes_per_s, delay_s):
    network = Network(bytes_per_s=bytes_per_s, delay_s=delay_s)
    agents = pair(network, 8)
    network.finish()
    for agent in agents:
        assert len(agent.solved) == 8
        assert 2 < sizes(agent)[-1] / bytes_per_s < 6
        assert ["is slow" in each for each in agent.notices] == [True]


@pytest.mark.parametrize("link", [{"delay_s": 0.4}, {"bytes_per_s": 3e5}, {"loss": 0.1}])
def test_a_link_that_is_only_far_or_lossy_or_fast_enough_carries_whole_snippets(link):
    network = Network(**link)
    agents = pair(network, 3)
    network.finish()
    assert all(min(sizes(each)) > WHOLE_BYTES and not each.notices for each in agents)


def test_the_rounds_follow_a_link_that_slows_and_recovers():
    network = Network(bytes_per_s=5e6)
    a, _ = pair(network, None)
    last_sizes = []
    for bytes_per_s in (5e6, 12e3, 5e6):
        network.faults.bytes_per_s = bytes_per_s
        network.run(20 if bytes_per_s > 1e6 else 150)
        last_sizes.append(sizes(a)[-1])
    network.check()
    assert [size > WHOLE_BYTES for size in last_sizes] == [True, False, True]


def test_a_follower_that_echoes_no_padding_is_still_measured():
    def strip(message, payload):
        if not isinstance(message, Echo):
            return payload
        return msgpack.packb({k: v for k, v in msgpack.unpackb(payload).items() if k != "padding"})

    network = Network(bytes_per_s=12e3)
    network.tamper = strip
    a, _ = pair(network, 3)
    network.finish()
    assert len(a.solved) == 3


def test_a_lost_padded_probe_does_not_make_the_link_slow():
    network = Network()
    network.tamper = lambda sent, data: None if isinstance(sent, Probe) and sent.padding else data
    a, _ = pair(network, 1)
    network.finish()
    assert sizes(a)[0] > WHOLE_BYTES

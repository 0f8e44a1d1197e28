import pytest

from tests.protocol.simulator import Network

ROUGH = {"duplication": 0.1, "corruption": 0.05, "jitter_s": 0.03}


@pytest.mark.parametrize("seed", range(5))
def test_loss_duplication_reordering_and_damage_are_repaired(seed):
    network = Network(seed, loss=0.1, **ROUGH)
    agents = [network.start(name, rounds=20, parcel_bytes=700_000) for name in "ab"]
    network.finish()
    assert [len(agent.solved) for agent in agents] == [20, 20]


@pytest.mark.parametrize("seed", range(10))
def test_both_report_every_round_even_when_half_the_frames_are_lost(seed):
    network = Network(seed, loss=0.5, **ROUGH)
    agents = [network.start(name, rounds=8) for name in "ab"]
    network.run(3000, until=lambda: not all(agent.alive for agent in agents))
    network.run(15)
    network.check()
    assert agents[0].rounds == agents[1].rounds == list(range(1, 9))


def crash_and_freeze(seed, rounds):
    """Abuse a pair for that many rounds, then see that it recovers."""
    network = Network(seed, loss=0.1, **ROUGH)
    chance = network.random
    agents = {name: network.start(name) for name in "ab"}
    while sum(len(agent.outcomes) for agent in network.agents) < 2 * rounds:
        network.run(chance.uniform(0, 20))
        name = chance.choice("ab")
        if chance.random() < 0.3:
            agents[name].paused_until_s = network.now_s + chance.uniform(0, 8)
        else:
            agents[name].crash(will=chance.random() < 0.5)
            agents[name] = network.start(name, offset_s=chance.uniform(-1e4, 1e4))
    network.run(15)
    solved_before = [len(agent.solved) for agent in agents.values()]
    network.run(10)
    network.check()
    assert all(len(a.solved) > n for a, n in zip(agents.values(), solved_before, strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_crashes_mix_nothing_and_deadlock_nothing(seed):
    crash_and_freeze(seed, rounds=100)


@pytest.mark.slow
def test_four_thousand_rounds_with_crashes_mix_nothing_and_deadlock_nothing():
    for seed in range(100, 140):
        crash_and_freeze(seed, rounds=100)

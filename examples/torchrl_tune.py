"""Independent PPO with shared weights on ``ccopi/Tune-v0``, through TorchRL's PettingZoo wrapper.

python examples/torchrl_tune.py [--updates N] [--frames N]
"""

import argparse

import pettingzoo
import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import PettingZooWrapper, check_env_specs
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss

import training  # noqa: F401 (registers the env)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--updates", type=int, default=20)
parser.add_argument("--frames", type=int, default=500, help="steps of the swarm for an update")
given = parser.parse_args()

torch.manual_seed(0)
# The wrapper makes one group, "uav", of the agents uav_0, uav_1 and so on.
env = PettingZooWrapper(pettingzoo.make("parallel", "ccopi/Tune-v0", uavs=10), seed=2_000_000)
check_env_specs(env)
seen, action = ("uav", "observation"), ("uav", "action")
width, actions = env.observation_spec[seen].shape[-1], env.full_action_spec[action].shape[-1]

moments = [("uav", "loc"), ("uav", "scale")]
network = torch.nn.Sequential(MLP(width, 2 * actions, num_cells=[64]), NormalParamExtractor())
actor = ProbabilisticActor(
    TensorDictModule(network, [seen], moments),
    in_keys=moments,
    out_keys=[action],
    distribution_class=TanhNormal,
    return_log_prob=True,
)
critic = TensorDictModule(MLP(width, 1, num_cells=[64]), [seen], [("uav", "value")])
ppo = ClipPPOLoss(actor, critic, entropy_bonus=False)
ppo.set_keys(
    action=action,
    value=("uav", "value"),
    reward=("uav", "reward"),
    done=("uav", "done"),
    terminated=("uav", "terminated"),
)
ppo.make_value_estimator(gamma=1.0, lmbda=0.95)
optimiser = torch.optim.Adam(ppo.parameters(), 1e-3)

for update in range(given.updates):
    with torch.no_grad():
        batch = env.rollout(given.frames, actor, break_when_any_done=False)
        ppo.value_estimator(batch)
    for _ in range(4):
        losses = ppo(batch)
        optimiser.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimiser.step()
    rewards, ends = batch["next", "uav", "reward"][:, 0], batch["next", "done"].nonzero()[:, 0]
    print(f"update {update}: mean TCR {rewards[: ends[-1] + 1].sum() / len(ends):.3f}")

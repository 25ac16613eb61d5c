"""Learn task choice for all UAVs with plain PPO, and compare it with scripted policies.

python examples/dispatch_ppo.py [--steps N] [--seeds N] [--script greedy|cc-opi]
"""

import argparse

import gymnasium
import pandas as pd
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import evaluation
import training

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=1_000_000)
parser.add_argument("--seeds", type=int, default=1_000)
parser.add_argument("--script", default="greedy", help="greedy keeps radio silence; cc-opi talks")
given = parser.parse_args()

torch.set_num_threads(1)
missions = training.DispatchVecEnv(missions=64, script=given.script)
model = PPO(
    "MlpPolicy",
    VecNormalize(missions, norm_obs=False),
    learning_rate=lambda left: 3e-3 * max(left, 0),
    n_steps=128,
    batch_size=1024,
    n_epochs=4,
    gae_lambda=0.9,
    seed=0,
    device="cpu",
).learn(given.steps)

env, rows = gymnasium.make("ccopi/Dispatch-v0", uav=None, script=given.script), []
for seed in range(given.seeds):
    (observation, info), over = env.reset(seed=seed), False
    while not over:
        observation, _, over, _, info = env.step(model.predict(observation, deterministic=True)[0])
    rows.append({"policy": "ppo", "seed": seed, "tcr": info["tcr"], "wasted_km": info["wasted_km"]})

scripted = evaluation.evaluate(["random", "greedy", "cc-opi"], range(given.seeds), jobs=1)
runs = pd.concat([pd.DataFrame(rows), scripted[list(rows[0])]])
print(runs.groupby("policy")[["tcr", "wasted_km"]].mean().round(3))
for other in scripted["policy"].unique():
    gain = evaluation.paired_difference(runs, "ppo", other)
    print(f"ppo - {other}: {gain.value:+.3f} [{gain.low:+.3f}, {gain.high:+.3f}]")

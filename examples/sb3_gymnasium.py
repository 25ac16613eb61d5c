"""Plain Stable-Baselines3 on both Gymnasium envs.

python examples/sb3_gymnasium.py [--steps N] [--out FILE.npz]
"""

import argparse

import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy

import training

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=20_000)
parser.add_argument("--out", default="runs/central.npz")
given = parser.parse_args()

for name in ("ccopi/Dispatch-v0", "ccopi/Tune-v0"):
    env = gymnasium.make(name, preset="tight", uavs=10)
    # The seed is also that of the first mission, and seeds below a million are kept for reports.
    model = PPO("MlpPolicy", env, n_steps=256, seed=2_000_000, device="cpu").learn(given.steps)
    tcr, _ = evaluate_policy(model, model.get_env(), n_eval_episodes=20)
    print(f"{name}: mean TCR {tcr:.3f}")

training.export(model, given.out)
print(f"Try: ccopi compare --policies cc-opi,{given.out}")

"""``ccopi import``: make a scenario from point files."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    tasks: Annotated[Path, typer.Option(metavar="FILE", help="The task points.")],
    out: Annotated[Path, typer.Option("-o", "--out", metavar="FILE", help="The scenario.")],
    fleet: Annotated[Path, typer.Option(metavar="FILE", help="The launch points.")],
    seed: Annotated[int, typer.Option(metavar="S", help="Seed of what is drawn.")] = 0,
) -> None:
    """Make a scenario from CSV files with 'latitude' and 'longitude' columns."""
    import csv
    import io

    import numpy as np
    from pyproj import Proj

    from ccopi_env.options import PRESETS, SUPPLIES
    from ccopi_env.scenario import Scenario
    from ccopi_env.textfiles import read_text

    task_rows, uav_rows = (list(csv.DictReader(io.StringIO(read_text(p)))) for p in (tasks, fleet))
    degrees = np.array([(r["longitude"], r["latitude"]) for r in task_rows + uav_rows], float)
    lon, lat = degrees.mean(axis=0)
    crs = f"+proj=aeqd +lat_0={lat:.4f} +lon_0={lon:.4f} +datum=WGS84 +units=m"
    metres = np.column_stack(Proj(crs)(*degrees.T))
    corner = metres.min(axis=0)
    metres = (metres - corner).round(2)
    preset = PRESETS["tight"]
    deadlines_s = np.random.default_rng(seed).uniform(0, preset.deadline_max_s, len(task_rows))
    points = [
        {"x": x, "y": y, "name": row.get("name", "")}
        for (x, y), row in zip(metres.tolist(), task_rows + uav_rows, strict=True)
    ]
    for n, point in enumerate(points[: len(task_rows)]):
        supply = SUPPLIES[n % 2]
        point.update(type=supply.name, service=supply.service_s, deadline=deadlines_s[n].round())
    for n, point in enumerate(points[len(task_rows) :]):
        supply = SUPPLIES[n % 2]
        point.update(type=supply.name, speed=supply.speed_mps, capacity=preset.capacity)
    note = f"Types, times, speeds and capacities are from the preset 'tight', seed {seed}."
    content = {
        "notes": [note],
        "field": np.ceil(metres.max(axis=0)).tolist(),
        "tasks": points[: len(task_rows)],
        "uavs": points[len(task_rows) :],
        "origin": {"crs": crs, "x": corner[0], "y": corner[1]},
    }
    Scenario.model_validate(content).save(out)
    print(f"{out}: {len(task_rows)} tasks, {len(uav_rows)} UAVs. {note}")

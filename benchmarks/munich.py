"""Ray-trace the site "munich": the mean gains among 120 street positions and a mast.

It needs sionna-rt 2.2 and SciPy, and nothing of d2d-gym. On a CPU, DRJIT_LIBLLVM_PATH must name LLVM 19 or later.

    python benchmarks/munich.py traced
    d2d-gym import traced/links.csv --sender sender --receiver receiver --value gain_db --unit db \\
        --positions traced/nodes.csv --node node --x x_m --y y_m --base-station mast -o d2d_gym/radio/sites/munich.npz

first-half.csv and second-half.csv each have one direction of every link, and import alike, to show how far scores
depend on that. A stopped run goes on where it was.

The scene is © OpenStreetMap contributors, under the ODbL, and so is the result.
"""

import argparse
import csv
from pathlib import Path
from typing import Any

import mitsuba
import numpy as np
from scipy import ndimage
from sionna import rt

CARRIER_HZ = 2e9
MAST_M = (8.5, 21.0, 32.0)
"""A few metres above the roof of the New Town Hall."""
DEVICES, DEVICE_HEIGHT_M = 120, 1.5
RADIUS_M, LEAST_GAP_M, GRID_M = 200.0, 10.0, 2.0
SCATTERING_COEFFICIENT = 0.4
"""The scene's walls are flat. This share of a reflected amplitude scatters, as it does from windows and ledges."""
MOST_INTERACTIONS = 8
RAYS, MAST_ROUNDS = 400_000, 8
"""Rays per trace. Every CU depends on the mast's links, so it is traced this many times."""
TRACED_TWICE = list(range(0, DEVICES, 20))
NOISE_GAIN_DB = -144.0
"""At this gain, the default 30 dBm arrive at the default noise of -114 dBm."""


def street_positions_m(scene: Any) -> np.ndarray:
    """Uniform over the open ground that connects to the streets, which leaves courtyards out."""
    steps = np.arange(-1.5 * RADIUS_M, 1.5 * RADIUS_M, GRID_M)
    x, y = np.meshgrid(MAST_M[0] + steps, MAST_M[1] + steps)
    from_above = mitsuba.Ray3f(mitsuba.Point3f(x.ravel(), y.ravel(), 200.0), mitsuba.Vector3f(0, 0, -1))
    height_m = np.array(scene.mi_scene.ray_intersect(from_above).p.z).reshape(x.shape)
    ground = ndimage.binary_erosion(height_m < 0.1, iterations=2)
    patch, _ = ndimage.label(ground)
    usable = (patch == np.bincount(patch[ground]).argmax()) & (np.hypot(x - MAST_M[0], y - MAST_M[1]) <= RADIUS_M)
    chosen: list[np.ndarray] = []
    for point in np.random.default_rng(0).permutation(np.column_stack([x[usable], y[usable]])):
        if len(chosen) < DEVICES and all(np.hypot(*(point - other)) >= LEAST_GAP_M for other in chosen):
            chosen.append(point)
    return np.column_stack([chosen, np.full(len(chosen), DEVICE_HEIGHT_M)])


def trace(scene: Any, nodes_m: np.ndarray, source: int, seed: int) -> np.ndarray:
    """[3, nodes]: the summed power of the paths from `source`, their number, and whether one is the line of sight."""
    others = np.delete(np.arange(len(nodes_m)), source)
    for name in [*scene.transmitters, *scene.receivers]:
        scene.remove(name)
    scene.add(rt.Transmitter("source", position=nodes_m[source].tolist()))
    for node in others:
        scene.add(rt.Receiver(f"node{node}", position=nodes_m[node].tolist()))
    paths = rt.PathSolver()(
        scene,
        max_depth=MOST_INTERACTIONS,
        samples_per_src=RAYS,
        max_num_paths_per_src=20 * RAYS,
        diffuse_reflection=True,
        diffraction=True,
        refraction=False,
        seed=seed,
    )
    power = np.square([part.numpy() for part in paths.a], dtype=float).sum(axis=0).reshape(len(others), -1)
    first_delay_s = np.where(power > 0, paths.tau.numpy().reshape(power.shape), np.inf).min(axis=1)
    direct = first_delay_s * 299_792_458 < np.linalg.norm(nodes_m[others] - nodes_m[source], axis=1) + 1e-3
    out = np.zeros((3, len(nodes_m)))
    out[:, others] = power.sum(axis=1), (power > 0).sum(axis=1), direct
    return out


def report(first: np.ndarray, second: np.ndarray, paths: np.ndarray) -> None:
    """Two independent estimates of each link. Half their difference is about the error of their mean."""
    with np.errstate(divide="ignore", invalid="ignore"):
        gain_db, error_db = 10 * np.log10((first + second) / 2), np.abs(5 * np.log10(first / second))
    error_db[np.isnan(error_db)] = np.inf
    for low, high in (-110, 0), (-130, -110), (NOISE_GAIN_DB, -130), (-np.inf, NOISE_GAIN_DB):
        if (band := (gain_db >= low) & (gain_db < high)).any():
            median, high_db = np.percentile(error_db[band], [50, 90], method="nearest")
            print(
                f"  {low} to {high} dB: {band.sum()} links, {np.median(paths[band]):.0f} paths at the median and "
                f"{paths[band].min():.0f} at least; error {median:.2f} dB at the median, {high_db:.2f} dB at 90%"
            )


def write_tables(folder: Path, nodes_m: np.ndarray, gains: dict[str, np.ndarray]) -> None:
    names = ["mast", *(f"street {number}" for number in range(1, len(nodes_m)))]
    tables: dict[str, list[Any]] = {"nodes": [("node", "x_m", "y_m"), *zip(names, *nodes_m.T[:2], strict=True)]}
    for name, gain in gains.items():
        links = [(names[j], names[i], f"{10 * np.log10(gain[j, i]):.2f}") for j, i in np.argwhere(gain > 0)]
        tables[name] = [("sender", "receiver", "gain_db"), *links]
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="for the traces and the tables")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)

    scene = rt.load_scene(rt.scene.munich)
    scene.frequency = CARRIER_HZ
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for material in scene.radio_materials.values():
        material.scattering_coefficient = SCATTERING_COEFFICIENT
    nodes_m = np.vstack([MAST_M, street_positions_m(scene)])

    def traced(source: int, seed: int) -> np.ndarray:
        if not (stored := folder / f"trace{seed}.npy").exists():
            np.save(stored, trace(scene, nodes_m, source, seed))
            print(f"traced node {source}", flush=True)
        return np.load(stored)

    mast = np.array([traced(0, seed) for seed in range(MAST_ROUNDS)])
    power, paths, direct = np.stack([traced(1 + i, MAST_ROUNDS + i)[:, 1:] for i in range(DEVICES)], axis=1)
    again = np.array([traced(1 + i, 1000 + i)[0, 1:] for i in TRACED_TWICE])

    hidden = ((direct == 0) & ~np.eye(DEVICES, dtype=bool))[TRACED_TWICE]
    print("Links between devices with no line of sight. Some of them, traced again with other rays:")
    report(power[TRACED_TWICE][hidden], again[hidden], 2 * paths[TRACED_TWICE][hidden])
    hidden = np.triu(direct == 0, 1)
    print(f"All {hidden.sum()}, one direction against the other:")
    report(power[hidden], power.T[hidden], (paths + paths.T)[hidden])
    hidden = mast[0, 2, 1:] == 0
    print(f"From the mast, {hidden.sum()} have none. Half of its traces against the other half:")
    halves = np.zeros((2, len(nodes_m), len(nodes_m)))
    for half, one_way in enumerate((np.triu(power), np.tril(power))):
        halves[half, 1:, 1:] = one_way + one_way.T
        halves[half, 0] = halves[half, :, 0] = mast[half::2, 0].mean(axis=0)
    report(halves[0, 0, 1:][hidden], halves[1, 0, 1:][hidden], mast[:, 1, 1:].sum(axis=0)[hidden])
    write_tables(folder, nodes_m, {"links": halves.mean(axis=0), "first-half": halves[0], "second-half": halves[1]})


if __name__ == "__main__":
    main()

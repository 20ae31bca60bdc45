"""Speed and convergence of the two-source models on simulated pixels, on one thread, beside pyTSEB.

    pip install --no-deps pyTSEB==2.5.4 radiative-transfer-models==1.6.2 Py6S==1.9.2
    python benchmarks/tseb.py [--pixels N] [--scene]

fluxcore is timed through `estimate`, sun and radiation included. pyTSEB is timed on its solver alone. The
exit status is 1 if a target is missed.
"""

import argparse
import resource
import sys
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import fluxcore
from fluxcore.models.tseb.model import STRESS
from fluxcore.physics.sun import cos_zenith

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support import tseb as reference

TARGETS = {"tseb-pt": 25, "tseb-lue": 15}
FLUXES = ("net_radiation", "soil_heat", "sensible_heat", "latent_heat", "transpiration", "soil_evaporation")
CHECKED = 2000
SCENE, TILE = 7680, 1920


def timed(function, repeats):
    """The least processor time of several calls, and the result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return min(times), result


def worst_error(model, inputs, mu, result):
    """The largest difference in any flux from the converged reference, over the first pixels."""
    sample = {name: values[:CHECKED] if np.ndim(values) else values for name, values in inputs.items()}
    exact = reference.solve_dataset(sample, mu, 10, lue=reference.MAIZE if model == "tseb-lue" else None)
    if not exact["converged"].all():
        sys.exit("The reference did not converge.")
    return max(np.nanmax(np.abs(result[name].values[:CHECKED] - exact[name])) for name in FLUXES)


def compare(count, one_weather):
    inputs = reference.random_pixels(count, one_weather=one_weather)
    dataset, mu = reference.dataset(inputs), cos_zenith(inputs["time"], inputs["lat"], inputs["lon"])
    print(f"\n{count} pixels, {'one weather for all' if one_weather else 'each with its own weather'}")
    peer = None
    if find_spec("pyTSEB"):
        peer, _ = timed(reference.pytseb_solver(inputs, mu, 10), 1)
        print(f"  pyTSEB   {count / peer:12,.0f} pixels/s")
    else:
        print("  pyTSEB is not installed, so there are no ratios")
    met = True
    for model, target in TARGETS.items():
        seconds, result = timed(partial(fluxcore.estimate, model, dataset, crop="maize"), 5)
        solved, stressed = np.isfinite(result.latent_heat.values), (result.flags.values & STRESS.mask) > 0
        error = worst_error(model, inputs, mu, result)
        ratio = f"{peer / seconds:.0f} times  " if peer else ""
        print(
            f"  {model:8} {count / seconds:12,.0f} pixels/s  {ratio}"
            f"solved {solved.mean():.2%}  stressed {stressed.mean():.0%}  worst error {error:.3f} W m-2"
        )
        met &= solved.mean() > 0.97 and error < 1 and (peer is None or peer / seconds >= target)
    return met


def whole_scene():
    """A Landsat scene's worth of pixels from reflectance alone, a tile at a time, with no files."""
    inputs = reference.random_pixels(TILE**2, one_weather=True)
    cover = 1 - np.exp(-0.6 * inputs.pop("lai"))
    del inputs["canopy_height"], inputs["chlorophyll"]
    soil_and_leaf = {"green": (0.11, 0.045), "red": (0.14, 0.02), "nir": (0.22, 0.48)}
    soil_and_leaf |= {"swir1": (0.3, 0.16), "swir2": (0.26, 0.06)}
    for band, (soil, leaf) in soil_and_leaf.items():
        inputs[band] = (soil + cover * (leaf - soil)).astype(np.float32)
    inputs["surface_temperature"] = inputs["surface_temperature"].astype(np.float32)
    dataset = reference.dataset(inputs)
    print(f"\nA scene of {SCENE} × {SCENE} pixels in tiles of {TILE}")
    for model in TARGETS:
        tile = partial(fluxcore.estimate, model, dataset, crop="maize")
        seconds = sum(timed(tile, 1)[0] for _ in range((SCENE // TILE) ** 2))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            2**20 if sys.platform == "darwin" else 2**10
        )
        print(f"  {model:8} {seconds:.1f} s, process peak {peak:.0f} MiB")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pixels", type=int, default=100_000)
    parser.add_argument("--scene", action="store_true", help="time a whole scene instead")
    arguments = parser.parse_args()
    first = reference.dataset(reference.random_pixels(1))
    seconds, _ = timed(partial(fluxcore.estimate, "tseb-pt", first), 1)
    print(f"First call, which compiles or loads the solver: {seconds:.1f} s")
    if arguments.scene:
        whole_scene()
    elif not compare(arguments.pixels, one_weather=True) & compare(arguments.pixels, one_weather=False):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()

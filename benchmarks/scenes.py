"""Three simulated 7680 x 7680 scenes to GPP, whole process, two workers, beside the usual scripts.

python benchmarks/scenes.py [--all-peers]
"""

import sys
from functools import partial

import harness as h
import numpy as np

SHAPE, COUNT, FIELD = (7680, 7680), 3, (27, 27)
TARGETS = {"expert": 2, "stackstac": 3, "odc-stac": 2.5}


def ours(catalog, name, shape=SHAPE, **changes):
    return h.run(h.recipe(catalog, shape, h.fresh(name), **changes))


def same_pixels():
    """Whether we and the expert map the same pixels of the first scene's first tile."""
    first = h.scenes.on(h.scenes.items(h.WORK / "out" / "fluxcore"), "2020-06-13")
    theirs = h.scenes.read(h.WORK / "out" / "expert" / "0-0-0.tif")
    return (np.isnan(h.scenes.mosaic(first, "gpp", theirs.shape, h.WEST, h.NORTH)) == np.isnan(theirs)).all()


def main():
    catalog = h.simulate("scenes", SHAPE, COUNT)
    contenders = {
        "fluxcore": partial(ours, catalog, "fluxcore"),
        "fluxcore, warped to EPSG:5070": partial(ours, catalog, "warped", grid={"crs": 5070}),
        "fluxcore, one field": partial(ours, catalog, "field", FIELD),
    }
    for warm_up in contenders.values():  # the first run on a machine compiles the loops
        warm_up()
    names = list(TARGETS) if "--all-peers" in sys.argv else ["expert"]
    aligned, warped, field, *peers = h.in_turns(
        contenders | {name: partial(h.peer, name, catalog, SHAPE) for name in names}
    )
    written = sum(path.stat().st_size for path in (h.WORK / "out" / "fluxcore").rglob("*.*"))
    print(f"Written: {written / 1e6:.0f} MB")
    ratios = {name: usage.seconds / aligned.seconds for name, usage in zip(names, peers, strict=True)}
    slower = warped.seconds / aligned.seconds
    h.verdict(
        [
            ("the expert maps the same pixels", same_pixels()),
            *(
                (f"{ratio:.1f} times {name} (at least {TARGETS[name]})", ratio >= TARGETS[name])
                for name, ratio in ratios.items()
            ),
            (f"warped takes {slower:.2f} times as long (at most 1.3)", slower <= 1.3),
            (f"one field takes {field.seconds:.1f} s (about 2)", field.seconds < 2.5),
            (
                "under 1 GB a worker and 500 MB in the client",
                max(aligned.worker_mb, warped.worker_mb) < 1000 and aligned.client_mb < 500,
            ),
        ]
    )


if __name__ == "__main__":
    main()

"""An invented island: its municipalities, their regions, names, sizes and outlines."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial import Voronoi
from scipy.special import ndtri

from comarca.methods.arrays import Floats, Ints

REGIONS = (
    "Aldrava",
    "Brumelia",
    "Corvenna",
    "Dravonne",
    "Esmaria",
    "Fenwyra",
    "Galdrun",
    "Hyssara",
)
NAME_PARTS = (
    (
        "Al",
        "Bre",
        "Cal",
        "Dor",
        "El",
        "Fal",
        "Gri",
        "Hal",
        "Ist",
        "Jor",
        "Kel",
        "Lum",
        "Mor",
        "Nev",
    ),
    ("ave", "eri", "ima", "ose", "ula", "yne"),
    ("brel", "dune", "fask", "morra", "nith", "quay", "thorn", "vess"),
)
SMALLEST = 40
CENTRE = (-30.0, 0.0)  # longitude and latitude: open ocean


@dataclass(frozen=True)
class Island:
    codes: list[str]  # the region's two digits, then the municipality's
    names: list[str]
    region: Ints
    persons: Ints
    log_density: Floats
    outlines: list[Floats]  # closed rings, anticlockwise

    def geojson(self) -> dict[str, Any]:
        features = [
            {
                "type": "Feature",
                "properties": {"municipality": code, "name": name},
                "geometry": {"type": "Polygon", "coordinates": [(ring + CENTRE).round(3).tolist()]},
            }
            for code, name, ring in zip(self.codes, self.names, self.outlines, strict=True)
        ]
        return {"type": "FeatureCollection", "features": features}


def draw_island(count: int, regions: int, persons: int, random: np.random.Generator) -> Island:
    sites = _sites(count, random)  # (sites, 2), land first
    cities, nearest = kmeans2(sites[:count], regions, minit="++", rng=random)
    order = np.argsort(nearest, kind="stable")
    sites[:count], region = sites[order], nearest[order].astype(np.int64)
    remoteness = np.linalg.norm(sites[:count] - cities[region], axis=1)
    pull = -remoteness / remoteness.std() + random.normal(0, 0.6, regions)[region]
    sizes = _sizes(pull + random.normal(0, 0.8, count), persons)
    number = np.arange(count) - np.searchsorted(region, region) + 1
    names = ["".join(parts) for parts in product(*NAME_PARTS)]
    return Island(
        codes=[f"{r + 1:02d}{k:02d}" for r, k in zip(region, number, strict=True)],
        names=[names[k] for k in random.permutation(len(names))[:count]],
        region=region,
        persons=sizes,
        log_density=(np.log(sizes / 30) + random.normal(0, 0.4, count)).round(2),
        outlines=_outlines(sites, count),
    )


def _sites(count: int, random: np.random.Generator) -> Floats:
    """A shaken grid, ordered from the middle of the island out to the sea."""
    side = int(2.2 * np.sqrt(count))
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, side)] * 2), axis=-1).reshape(-1, 2)
    sites = grid + random.uniform(-0.8, 0.8, grid.shape) / side
    angle = np.arctan2(sites[:, 1], sites[:, 0])
    coast = 1 + 0.2 * np.cos(2 * angle - 0.6) + 0.12 * np.sin(3 * angle) + 0.07 * np.cos(5 * angle)
    ordered: Floats = sites[np.argsort(np.linalg.norm(sites, axis=1) / coast)]
    return ordered


def _outlines(sites: Floats, count: int) -> list[Floats]:
    diagram = Voronoi(sites)
    rings = []
    for site, cell in zip(sites[:count], diagram.point_region, strict=False):
        corners = diagram.vertices[diagram.regions[cell]]
        east, north = (corners - site).T
        order = np.argsort(np.arctan2(north, east))
        rings.append(corners[np.r_[order, order[0]]])
    return rings


def _sizes(pull: Floats, persons: int) -> Ints:
    """Log-normal sizes in the order of `pull`: a few cities and many villages."""
    shares = np.exp(1.3 * ndtri((pull.argsort().argsort() + 0.5) / len(pull)))
    spare = persons - SMALLEST * len(pull)
    sizes: Ints = SMALLEST + np.floor(spare * shares / shares.sum()).astype(np.int64)
    sizes[sizes.argmax()] += persons - sizes.sum()
    return sizes

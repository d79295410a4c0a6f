"""Writing small .ski files that SKIRT itself would accept."""

from __future__ import annotations

import warnings
from pathlib import Path
from xml.sax.saxutils import quoteattr

from skirtpol import SkirtpolWarning
from skirtpol.loaders.ski import SkiModel, read_ski

BASE_TYPES = {
    "sources": "Source",
    "media": "Medium",
    "instruments": "Instrument",
    "probes": "Probe",
    "sed": "SED",
    "sedFamily": "SEDFamily",
    "grid": "SpatialGrid",
    "policy": "TreePolicy",
    "defaultWavelengthGrid": "WavelengthGrid",
    "firstGeometry": "Geometry",
    "secondGeometry": "Geometry",
}
INNER_GEOMETRY = {
    "SpiralStructureGeometryDecorator": "AxGeometry",
    "SpheroidalGeometryDecorator": "SpheGeometry",
    "TriaxialGeometryDecorator": "SpheGeometry",
}


class Tag:
    """An element. Keywords that hold a Tag or a list of them become children, None is left out."""

    def __init__(self, name: str, **properties) -> None:
        self.name = name
        self.properties = {key: value for key, value in properties.items() if value is not None}

    def but(self, **changes) -> Tag:
        return Tag(self.name, **self.properties | changes)

    def lines(self) -> list[str]:
        attributes, inside = "", []
        for key, value in self.properties.items():
            if isinstance(value, Tag | list):
                children = [line for tag in (value if isinstance(value, list) else [value]) for line in tag.lines()]
                inside += [f'<{key} type="{self._base_type(key)}">', *_indented(children), f"</{key}>"]
            else:
                attributes += f" {key}={quoteattr(str(value).lower() if isinstance(value, bool) else str(value))}"
        if not inside:
            return [f"<{self.name}{attributes}/>"]
        return [f"<{self.name}{attributes}>", *_indented(inside), f"</{self.name}>"]

    def text(self) -> str:
        root = "skirt-simulation-hierarchy"
        head = ['<?xml version="1.0" encoding="UTF-8"?>', f'<{root} type="MonteCarloSimulation" format="9">']
        return "\n".join([*head, *_indented(self.lines()), f"</{root}>", ""])

    def _base_type(self, key: str) -> str:
        if key == "normalization":
            return "MaterialNormalization" if self.name.endswith("Medium") else "LuminosityNormalization"
        if key == "geometry":
            return INNER_GEOMETRY.get(self.name, "Geometry")
        return "Mesh" if key.startswith("mesh") else BASE_TYPES.get(key, key[0].upper() + key[1:])


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def cube(half: float, unit: str = "AU") -> dict[str, str]:
    """The attributes minX to maxZ of a cube about the origin."""
    return {f"{end}{axis}": f"{sign * half} {unit}" for axis in "XYZ" for end, sign in (("min", -1), ("max", 1))}


SUN = Tag("IntegratedLuminosityNormalization", wavelengthRange="All", integratedLuminosity="1 Lsun")
STAR = Tag("PointSource", sed=Tag("BlackBodySED", temperature="6000 K"), normalization=SUN)
SHELL = Tag("ShellGeometry", minRadius="10 AU", maxRadius="90 AU", exponent=1)
TRUST = Tag("MeanTrustBenchmarkDustMix", scatteringType="SphericalPolarization")
DUST = Tag(
    "GeometricMedium",
    geometry=SHELL,
    materialMix=TRUST,
    normalization=Tag("MassMaterialNormalization", mass="1e-8 Msun"),
)
GRID = Tag("CartesianSpatialGrid", **cube(100), **{f"mesh{axis}": Tag("LinMesh", numBins=8) for axis in "XYZ"})
CAMERA = Tag(
    "FullInstrument",
    instrumentName="a",
    distance="100 pc",
    inclination="60 deg",
    fieldOfViewX="200 AU",
    numPixelsX=5,
    fieldOfViewY="150 AU",
    numPixelsY=3,
    recordPolarization=True,
)


def simulation(
    *,
    sources: list[Tag] | Tag = STAR,
    media: list[Tag] | Tag | None = DUST,
    grid: Tag | None = GRID,
    instruments: list[Tag] | Tag = CAMERA,
    wavelengths: str | Tag = "0.55 micron",
    source_range: tuple[str, str] | tuple[None, None] = (None, None),
    units: Tag | None = None,
    **others,
) -> Tag:
    """A whole model. It is panchromatic if `wavelengths` is a grid."""
    listed = isinstance(wavelengths, str)
    return Tag(
        "MonteCarloSimulation",
        userLevel="Expert",
        simulationMode=("Oligo" if listed else "") + ("ExtinctionOnly" if media else "NoMedium"),
        numPackets="1e5",
        random=Tag("Random", seed=0),
        units=units or Tag("StellarUnits"),
        sourceSystem=Tag(
            "SourceSystem",
            wavelengths=wavelengths if listed else None,
            minWavelength=source_range[0],
            maxWavelength=source_range[1],
            sources=sources,
        ),
        mediumSystem=Tag("MediumSystem", media=media, grid=grid) if media else None,
        instrumentSystem=Tag(
            "InstrumentSystem", defaultWavelengthGrid=None if listed else wavelengths, instruments=instruments
        ),
    ).but(**others)


def read_with_notices(folder: Path, model: Tag | str | bytes) -> tuple[SkiModel, list[str]]:
    path = folder / "model.ski"
    content = model.text() if isinstance(model, Tag) else model
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", SkirtpolWarning)
        return read_ski(path), [str(warning.message) for warning in caught]

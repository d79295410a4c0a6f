"""The table of SKIRT's elements: for each, its role, what builds our object from it, and what it may hold.

Names and defaults are those of SKIRT 9. Whatever is not in this table is refused.
"""

from dataclasses import replace
from operator import itemgetter

from skirtpol.geometry.tessellation import MAX_SITES
from skirtpol.loaders.ski import (
    bands,
    emission,
    geometries,
    grids,
    instruments,
    magnetism,
    media,
    meshes,
    model,
    particles,
    probes,
    sources,
    wavelengths,
)
from skirtpol.loaders.ski.item import Item
from skirtpol.loaders.ski.matter_elements import FAMILIES, GRAINS, PHASE_FUNCTIONS, SIZE_BINS
from skirtpol.loaders.ski.properties import (
    Attribute,
    Child,
    Element,
    choice,
    flag,
    integer,
    list_of,
    measure,
    number,
    tuning,
    words,
)
from skirtpol.loaders.ski.units import STYLES, SYSTEMS

Properties = dict[str, Attribute | Child]

MAX_BINS = 100_000
MODES = " ".join([*model.SUPPORTED_MODES, "LyaExtinctionOnly GasEmission DustAndGasEmission"])

SIZE = measure("length", must_be="positive")
LIMIT = measure("length", "0", "zero or positive")
COORDINATE = measure("length", "0")
ANGLE = measure("angle", "0")
WAVELENGTH = measure("wavelength", must_be="positive")
TEMPERATURE_LIMIT = measure("temperature", "0", "zero or positive")
WEIGHT = number("1", "positive")
WAVELENGTH_COUNT = integer("25", 2, wavelengths.MAX_WAVELENGTHS)
BINS = integer("100", 1, MAX_BINS)
STYLE = choice(" ".join(f"{style.lower()}monluminosity" for style in STYLES), "wavelengthmonluminosity")
UNUSED = Child("", passed_over=True)
GEOMETRY = Child("Geometry")
MESH = Child("Mesh", "LinMesh")


def _nothing(item: Item) -> None:
    """For an element that only has to be allowed."""


def _xyz(name: str, attribute: Attribute = COORDINATE) -> Properties:
    return {name + axis: attribute for axis in "XYZ"}


def _tuning_numbers(names: str) -> Properties:
    return {name: tuning(number("0")) for name in names.split()}


BOX = _xyz("min", measure("length")) | _xyz("max", measure("length"))
RADII: Properties = {"minRadius": measure("length", must_be="zero or positive"), "maxRadius": SIZE}
CLIP: Properties = {"geometry": GEOMETRY, "remove": choice("Inside Outside")}
SPAN: Properties = {"minWavelength": WAVELENGTH, "maxWavelength": WAVELENGTH}
DEFAULT_SPAN: Properties = {
    "minWavelength": measure("wavelength", "0.09 micron", "positive"),
    "maxWavelength": measure("wavelength", "100 micron", "positive"),
}
BIN_WIDTHS: Properties = {"relativeHalfWidth": number("0", "from 0 to 1"), "log": flag("true")}
CHARACTERISTIC = choice("Linear Logarithmic Specified", "Logarithmic")
THERMAL_GRID = Child("WavelengthGrid", optional=True, thermal=True)
SAMPLES = integer("250", 3, 100_000)
SOURCE = _tuning_numbers("sourceWeight wavelengthBias") | {"wavelengthBiasDistribution": UNUSED}
NORMALIZED = SOURCE | {"sed": Child("SED", "BlackBodySED"), "normalization": Child("LuminosityNormalization")}
VELOCITY = _xyz("velocity", measure("velocity", "0"))
# Early versions of SKIRT 9 had one velocity in the place of the field.
FLOW = VELOCITY | {"velocityDistribution": UNUSED, "velocityMagnitude": measure("velocity", "0")}
PARTICLES: Properties = {
    "filename": words(),
    "useColumns": words(""),
    "smoothingKernel": Child("SmoothingKernel", "CubicSplineSmoothingKernel"),
}
IMPORTED_SOURCE = SOURCE | {
    "filename": words(),
    "useColumns": words(""),
    **dict.fromkeys(["importVelocity", "importVelocityDispersion", "importCurrentMass", "importBias"], flag()),
    "sedFamily": Child("SEDFamily", "BlackBodySEDFamily"),
}
GAS: Properties = {"importMetallicity": flag(), "importTemperature": flag(), "maxTemperature": TEMPERATURE_LIMIT}
MIX = Child("MaterialMix", "MeanInterstellarDustMix")
SCATTERING = choice(PHASE_FUNCTIONS, "HenyeyGreenstein")
CELLS = GAS | {
    "filename": words(),
    "useColumns": words(""),
    "massType": choice(" ".join(meshes.AMOUNTS), "MassDensity"),
}
IMPORTED_MEDIUM: Properties = {
    "massFraction": number("1", "from 0 to 1"),
    "importVelocity": flag(),
    "importMagneticField": flag(),
    "importVariableMixParams": flag(),
    "materialMix": MIX,
    "materialMixFamily": UNUSED,
}
LEVELS: Properties = {"minLevel": integer("3", 0, 99), "maxLevel": integer("7", 0, 99)}
SITE_POLICIES = "Uniform CentralPeak DustDensity ElectronDensity GasDensity File ImportedSites ImportedMesh"
FIELD = Child("VectorField", only=magnetism.FIELDS)  # any other matters only if grains align
FALL_OFF = _tuning_numbers("exponent") | {"unityRadius": tuning(LIMIT)}  # of a field's strength
AXIS = choice("X Y Z", "Z")
ROUND_GRID: Properties = {"minRadius": LIMIT, "maxRadius": SIZE, "meshRadial": MESH}
CYLINDER = ROUND_GRID | {"minZ": measure("length"), "maxZ": measure("length"), "meshZ": MESH}
OBSERVER: Properties = {
    "instrumentName": words(),
    "distance": measure("distance", must_be="zero or positive"),
    **dict.fromkeys(["inclination", "azimuth", "roll"], ANGLE),
    "recordComponents": flag(),
    "numScatteringLevels": integer("0", 0, 99),
    "recordPolarization": flag(),
    "recordStatistics": tuning(flag()),
    "wavelengthGrid": Child("WavelengthGrid", optional=True),
}
FRAME = OBSERVER | {
    **dict.fromkeys(["fieldOfViewX", "fieldOfViewY"], SIZE),
    **dict.fromkeys(["numPixelsX", "numPixelsY"], integer("250", 1, 10_000)),
    **dict.fromkeys(["centerX", "centerY"], COORDINATE),
}

# The children of an element are read in the order in which they stand here.
# fmt: off
ELEMENTS: dict[str, Element] = {
    "MonteCarloSimulation": Element(
        "Simulation", model.whole_model,
        userLevel=choice("Basic Regular Expert", "Regular"), simulationMode=choice(MODES, "ExtinctionOnly"),
        iteratePrimaryEmission=flag(), iterateSecondaryEmission=flag(), numPackets=number("1e6", "zero or positive"),
        iterateMediumState=flag(),  # the earlier name of iteratePrimaryEmission
        units=Child("Units", "ExtragalacticUnits"), random=Child("Random", "Random"),
        cosmology=Child("Cosmology", optional=True), instrumentSystem=Child("InstrumentSystem"),
        sourceSystem=Child("SourceSystem"), mediumSystem=Child("MediumSystem", optional=True),
        probeSystem=Child("ProbeSystem", optional=True)),
    "Random": Element("Random", itemgetter("seed"), seed=integer("0", 0, 2**31 - 1)),
    **dict.fromkeys(SYSTEMS, Element(
        "Units", model.unit_system,
        wavelengthOutputStyle=choice("Wavelength Frequency Energy", "Wavelength"),
        fluxOutputStyle=choice(" ".join(STYLES), "Frequency"))),
    "LocalUniverseCosmology": Element("Cosmology", _nothing),
    "FlatUniverseCosmology": Element(
        "Cosmology", _nothing, redshift=number("1", "zero or positive"),
        reducedHubbleConstant=number("0.675", "positive"), matterDensityFraction=number("0.31", "from 0 to 1")),
    "ProbeSystem": Element(
        "ProbeSystem", probes.probe_system,
        probes=Child("Probe", optional=True, many=True, thermal=True, only=("TemperatureProbe",))),
    "TemperatureProbe": Element(
        "Probe", probes.temperature_probe, probeName=words(), aggregation=choice("Fragment Component Type", "Type"),
        probeAfter=choice("Setup Run Primary Secondary", "Run"),
        form=Child("Form", "DefaultCutsForm", only=probes.FORMS)),
    "PerCellForm": Element("Form", probes.per_cell),
    "DefaultCutsForm": Element("Form", probes.default_cuts),
    "PlanarCutsForm": Element(
        "Form", probes.planar_cuts, **BOX, **_xyz("position"), **_xyz("numPixels", integer("1024", 1, 10_000))),
    "LinearCutForm": Element(
        "Form", probes.linear_cut, numSamples=SAMPLES,
        **_xyz("start", measure("length")), **_xyz("end", measure("length"))),
    "MeridionalCutForm": Element("Form", probes.meridional_cut, numSamples=SAMPLES, radius=SIZE, azimuth=ANGLE),
    "AtPositionsForm": Element("Form", probes.at_positions, filename=words(), useColumns=words("")),

    "SourceSystem": Element(
        "SourceSystem", sources.source_system, **DEFAULT_SPAN, **_tuning_numbers("sourceBias"),
        wavelengths=list_of(WAVELENGTH, "0.55 micron"), sources=Child("Source", many=True)),
    "PointSource": Element(
        "Source", sources.point_source, **NORMALIZED, **VELOCITY, **_xyz("position"),
        angularDistribution=Child("AngularDistribution", optional=True),
        polarizationProfile=Child("PolarizationProfile", optional=True)),
    "StellarSurfaceSource": Element(
        "Source", sources.star, **NORMALIZED, **VELOCITY, **_xyz("center"), stellarRadius=SIZE),
    "GeometricSource": Element("Source", sources.geometric_source, **NORMALIZED, **FLOW, geometry=GEOMETRY),
    "ParticleSource": Element("Source", particles.particle_source, **PARTICLES | IMPORTED_SOURCE),
    "CellSource": Element("Source", meshes.mesh_source, **IMPORTED_SOURCE),
    **dict.fromkeys(["VoronoiMeshSource", "AdaptiveMeshSource"], Element(
        "Source", meshes.mesh_source, **IMPORTED_SOURCE, **BOX)),
    "IsotropicAngularDistribution": Element("AngularDistribution", _nothing),
    "LaserAngularDistribution": Element(
        "AngularDistribution", sources.laser, **_xyz("symmetry") | {"symmetryZ": measure("length", "1")}),
    "NoPolarizationProfile": Element("PolarizationProfile", _nothing),
    "CubicSplineSmoothingKernel": Element("SmoothingKernel", lambda item: "cubic"),
    "QuarticSplineSmoothingKernel": Element("SmoothingKernel", lambda item: "quartic"),
    "UniformSmoothingKernel": Element("SmoothingKernel", lambda item: "uniform"),
    "ScaledGaussianSmoothingKernel": Element("SmoothingKernel", lambda item: "gaussian"),
    "BlackBodySEDFamily": Element("SEDFamily", _nothing),
    **FAMILIES,
    "BlackBodySED": Element("SED", sources.black_body, temperature=measure("temperature", "5000 K", "positive")),
    "ListSED": Element(
        "SED", sources.listed_spectrum, wavelengths=list_of(WAVELENGTH), unitStyle=STYLE,
        specificLuminosities=list_of(measure("@unitStyle", must_be="zero or positive"))),
    "FileSED": Element("SED", sources.file_spectrum, filename=words()),
    "IntegratedLuminosityNormalization": Element(
        "LuminosityNormalization", sources.integrated_luminosity, **DEFAULT_SPAN,
        wavelengthRange=choice("Source All Custom", "Source"),
        integratedLuminosity=measure("luminosity", must_be="positive")),
    "SpecificLuminosityNormalization": Element(
        "LuminosityNormalization", sources.specific_luminosity, wavelength=WAVELENGTH, unitStyle=STYLE,
        specificLuminosity=measure("@unitStyle", must_be="positive")),
    "BandLuminosityNormalization": Element(
        "LuminosityNormalization", sources.band_luminosity, band=Child("Band"), unitStyle=STYLE,
        specificLuminosity=measure("@unitStyle", must_be="positive")),

    "ExpDiskGeometry": Element(
        "Geometry", geometries.exponential_disk,
        scaleLength=SIZE, scaleHeight=SIZE, minRadius=LIMIT, maxRadius=LIMIT, maxZ=LIMIT),
    "TTauriDiskGeometry": Element(
        "Geometry", geometries.flared_disk, **RADII, scaleLength=SIZE, scaleHeight=SIZE,
        radialIndex=number("2.5"), verticalIndex=number("0.5", "positive")),
    "RingGeometry": Element("Geometry", geometries.ring, ringRadius=SIZE, width=SIZE, height=SIZE),
    "SersicGeometry": Element("Geometry", geometries.sersic, effectiveRadius=SIZE, index=number("1")),
    "GammaGeometry": Element("Geometry", geometries.dehnen, scaleLength=SIZE, gamma=number("1")),
    "PlummerGeometry": Element("Geometry", geometries.plummer, scaleLength=SIZE),
    "GaussianGeometry": Element("Geometry", geometries.gaussian, dispersion=SIZE),
    "ShellGeometry": Element("Geometry", geometries.shell, **RADII, exponent=number()),
    "TorusGeometry": Element(
        "Geometry", geometries.torus, **RADII, exponent=number(), index=number(), openingAngle=measure("angle"),
        reshapeInnerRadius=flag(), cutoffRadius=LIMIT),
    "UniformBoxGeometry": Element("Geometry", geometries.box, **BOX),
    "ParticleGeometry": Element("Geometry", particles.particle_geometry, **PARTICLES, **GAS),
    "CellGeometry": Element("Geometry", meshes.mesh_geometry, **CELLS),
    **dict.fromkeys(["VoronoiMeshGeometry", "AdaptiveMeshGeometry"], Element(
        "Geometry", meshes.mesh_geometry, **CELLS, **BOX)),
    "SpiralStructureGeometryDecorator": Element(
        "Geometry", geometries.spiral_arms, geometry=GEOMETRY, numArms=integer("1", 1, 100),
        pitchAngle=measure("angle", "10 deg"), radiusZeroPoint=SIZE, phaseZeroPoint=ANGLE,
        perturbationWeight=number(must_be="from 0 to 1"), index=integer("1", 0, 100)),
    "SpheroidalGeometryDecorator": Element("Geometry", geometries.spheroid, geometry=GEOMETRY, flattening=WEIGHT),
    "TriaxialGeometryDecorator": Element(
        "Geometry", geometries.triaxial, geometry=GEOMETRY, flatteningY=WEIGHT, flatteningZ=WEIGHT),
    "OffsetGeometryDecorator": Element("Geometry", geometries.offset, geometry=GEOMETRY, **_xyz("offset")),
    "RotateGeometryDecorator": Element(
        "Geometry", geometries.rotation, geometry=GEOMETRY, eulerAlpha=ANGLE, eulerBeta=ANGLE, eulerGamma=ANGLE),
    "SphericalClipGeometryDecorator": Element(
        "Geometry", geometries.sphere_clip, **CLIP, **_xyz("center"), clipRadius=RADII["minRadius"]),
    "CylindricalClipGeometryDecorator": Element(
        "Geometry", geometries.cylinder_clip, **CLIP, clipRadius=RADII["minRadius"]),
    "BoxClipGeometryDecorator": Element("Geometry", geometries.box_clip, **CLIP, **BOX),
    "CombineGeometryDecorator": Element(
        "Geometry", geometries.combination,
        firstGeometry=GEOMETRY, secondGeometry=GEOMETRY, firstWeight=WEIGHT, secondWeight=WEIGHT),

    "MediumSystem": Element(
        "MediumSystem", media.medium_system,
        media=Child("Medium", many=True, optional=True), grid=Child("SpatialGrid", optional=True),
        photonPacketOptions=Child("PhotonPacketOptions", optional=True),
        samplingOptions=Child("SamplingOptions", optional=True),
        radiationFieldOptions=Child("RadiationFieldOptions", optional=True),
        dustEmissionOptions=Child("DustEmissionOptions", optional=True, thermal=True),
        # These tune SKIRT's sampling and its iteration, or act only in modes that are refused.
        secondaryEmissionOptions=UNUSED, iterationOptions=UNUSED, dustSelfAbsorptionOptions=UNUSED,
        lyaOptions=UNUSED, dynamicStateOptions=UNUSED,
        # Where early versions of SKIRT 9 kept the options for sampling and for the radiation field.
        extinctionOnlyOptions=UNUSED, **_tuning_numbers("numDensitySamples")),
    "PhotonPacketOptions": Element(
        "PhotonPacketOptions", _nothing, explicitAbsorption=tuning(flag()), forceScattering=tuning(flag()),
        **_tuning_numbers("minWeightReduction minScattEvents pathLengthBias")),
    "SamplingOptions": Element(
        "SamplingOptions", _nothing, **_tuning_numbers("numDensitySamples numPropertySamples"),
        aggregateVelocity=tuning(choice("Average Maximum First", "Average"))),
    "RadiationFieldOptions": Element(
        "RadiationFieldOptions", emission.field_options, storeRadiationField=tuning(flag()),
        radiationFieldWLG=THERMAL_GRID),
    "DustEmissionOptions": Element(
        "DustEmissionOptions", emission.emission_options,
        dustEmissionType=choice("Equilibrium Stochastic", "Equilibrium"), includeHeatingByCMB=flag(),
        dustEmissionWLG=THERMAL_GRID, cellLibrary=UNUSED, wavelengthBiasDistribution=UNUSED,
        **_tuning_numbers("maxFractionOfPrimary maxFractionOfPrevious sourceWeight wavelengthBias"),
        # What early versions of SKIRT 9 kept here.
        radiationFieldWLG=THERMAL_GRID, storeEmissionRadiationField=tuning(flag()),
        **_tuning_numbers("secondaryPacketsMultiplier spatialBias")),
    "GeometricMedium": Element(
        "Medium", media.geometric_medium, **FLOW, geometry=GEOMETRY, materialMix=MIX,
        normalization=Child("MaterialNormalization"),
        magneticFieldDistribution=replace(FIELD, optional=True), magneticFieldStrength=words("0")),
    "ParticleMedium": Element(
        "Medium", particles.particle_medium, **PARTICLES, **GAS, massType=choice("Mass Number", "Mass"),
        **IMPORTED_MEDIUM),
    "CellMedium": Element("Medium", meshes.mesh_medium, **CELLS, **IMPORTED_MEDIUM),
    **dict.fromkeys(["VoronoiMeshMedium", "AdaptiveMeshMedium"], Element(
        "Medium", meshes.mesh_medium, **CELLS, **BOX, **IMPORTED_MEDIUM)),
    "MeanTrustBenchmarkDustMix": Element("MaterialMix", media.trust_mix, scatteringType=SCATTERING),
    "MeanPinteBenchmarkDustMix": Element("MaterialMix", media.pinte_mix, scatteringType=SCATTERING),
    "MRNDustMix": Element("MaterialMix", media.mrn_mix, **SIZE_BINS),
    **dict.fromkeys(["ZubkoDustMix", "TrustBenchmarkDustMix"], Element(
        "MaterialMix", media.zubko_mix, **SIZE_BINS, numPAHSizes=number("5"))),
    **GRAINS,
    "UnidirectionalVectorField": Element(
        "VectorField", magnetism.uniform, fieldX=number("0"), fieldY=number("0"), fieldZ=number("1")),
    "CylindricalVectorField": Element("VectorField", magnetism.toroidal, **FALL_OFF),
    "RadialVectorField": Element("VectorField", magnetism.radial, **FALL_OFF),
    "OffsetVectorFieldDecorator": Element("VectorField", magnetism.offset, vectorField=FIELD, **_xyz("offset")),
    "RotateVectorFieldDecorator": Element(
        "VectorField", magnetism.rotation, vectorField=FIELD, eulerAlpha=ANGLE, eulerBeta=ANGLE, eulerGamma=ANGLE),
    "MeanListDustMix": Element(
        "MaterialMix", media.listed_mix, wavelengths=list_of(WAVELENGTH),
        extinctionCoefficients=list_of(measure("mass coefficient", must_be="zero or positive")),
        albedos=list_of(number(must_be="from 0 to 1")), asymmetryParameters=list_of(number())),
    "MeanFileDustMix": Element("MaterialMix", media.file_mix, filename=words()),
    "ElectronMix": Element(
        "MaterialMix", media.electron_mix, includePolarization=flag(), includeThermalDispersion=flag(),
        defaultTemperature=tuning(TEMPERATURE_LIMIT)),
    "MassMaterialNormalization": Element(
        "MaterialNormalization", media.by_mass, mass=measure("mass", must_be="positive")),
    "NumberMaterialNormalization": Element(
        "MaterialNormalization", media.by_number, number=number(must_be="positive")),
    "OpticalDepthMaterialNormalization": Element(
        "MaterialNormalization", media.by_optical_depth, axis=AXIS, wavelength=WAVELENGTH,
        opticalDepth=number(must_be="positive")),
    "MassColumnMaterialNormalization": Element(
        "MaterialNormalization", media.by_mass_column, axis=AXIS,
        massColumnDensity=measure("mass column", must_be="positive")),
    "NumberColumnMaterialNormalization": Element(
        "MaterialNormalization", media.by_number_column, axis=AXIS,
        numberColumnDensity=measure("number column", must_be="positive")),

    "CartesianSpatialGrid": Element("SpatialGrid", grids.cartesian, **BOX, meshX=MESH, meshY=MESH, meshZ=MESH),
    "Cylinder2DSpatialGrid": Element("SpatialGrid", grids.cylinder, **CYLINDER),
    "Cylinder3DSpatialGrid": Element("SpatialGrid", grids.cylinder, **CYLINDER, meshAzimuthal=MESH),
    "Sphere1DSpatialGrid": Element("SpatialGrid", grids.sphere, **ROUND_GRID),
    "Sphere2DSpatialGrid": Element("SpatialGrid", grids.sphere, **ROUND_GRID, meshPolar=MESH),
    "Sphere3DSpatialGrid": Element("SpatialGrid", grids.sphere, **ROUND_GRID, meshPolar=MESH, meshAzimuthal=MESH),
    "PolicyTreeSpatialGrid": Element(
        "SpatialGrid", grids.tree, **BOX, treeType=choice("OctTree BinTree", "OctTree"),
        policy=Child("TreePolicy", "DensityTreePolicy")),
    "DensityTreePolicy": Element(
        "TreePolicy", grids.density_policy, **LEVELS,
        maxDustFraction=number("1e-6", "from 0 to 1"), maxElectronFraction=number("1e-6", "from 0 to 1"),
        maxDustOpticalDepth=number("0", "zero or positive"), wavelength=measure("wavelength", "0.55 micron"),
        maxDustDensityDispersion=number("0", "from 0 to 1"), **_tuning_numbers("maxGasFraction")),
    "SiteListTreePolicy": Element("TreePolicy", grids.site_policy, **LEVELS, numExtraLevels=integer("0", 0, 30)),
    "VoronoiMeshSpatialGrid": Element(
        "SpatialGrid", meshes.voronoi_grid, **BOX, policy=choice(SITE_POLICIES, "DustDensity"),
        numSites=integer("500", 5, MAX_SITES), filename=words(""), relaxSites=flag()),
    "LinMesh": Element("Mesh", grids.linear_mesh, numBins=BINS),
    "PowMesh": Element("Mesh", grids.power_mesh, numBins=BINS, ratio=WEIGHT),
    "SymPowMesh": Element("Mesh", grids.symmetric_power_mesh, numBins=BINS, ratio=WEIGHT),
    "LogMesh": Element(
        "Mesh", grids.logarithmic_mesh, numBins=BINS, centralBinFraction=number("1e-3", "between 0 and 1")),
    "SymLogMesh": Element(
        "Mesh", grids.symmetric_logarithmic_mesh, numBins=BINS, centralBinFraction=number("1e-3", "between 0 and 1")),
    "SymCosMesh": Element("Mesh", grids.cosine_mesh, numBins=BINS),
    "ListMesh": Element("Mesh", grids.listed_mesh, numBins=tuning(BINS), points=list_of(number())),
    "FileMesh": Element("Mesh", grids.file_mesh, numBins=tuning(BINS), filename=words()),

    "InstrumentSystem": Element(
        "InstrumentSystem", instruments.instrument_system,
        defaultWavelengthGrid=Child("WavelengthGrid", optional=True), instruments=Child("Instrument", many=True)),
    "FullInstrument": Element("Instrument", instruments.recording, **FRAME),
    "FrameInstrument": Element("Instrument", instruments.recording, **FRAME),
    "SEDInstrument": Element("Instrument", instruments.recording, **OBSERVER, radius=LIMIT),
    "ListWavelengthGrid": Element(
        "WavelengthGrid", wavelengths.listed_grid, **BIN_WIDTHS, wavelengths=list_of(WAVELENGTH)),
    "FileWavelengthGrid": Element("WavelengthGrid", wavelengths.listed_grid, **BIN_WIDTHS, filename=words()),
    "LinWavelengthGrid": Element("WavelengthGrid", wavelengths.linear_grid, **SPAN, numWavelengths=WAVELENGTH_COUNT),
    "LogWavelengthGrid": Element(
        "WavelengthGrid", wavelengths.logarithmic_grid, **SPAN, numWavelengths=WAVELENGTH_COUNT),
    "NestedLogWavelengthGrid": Element(
        "WavelengthGrid", wavelengths.nested_grid,
        **{name + part: rule for name, rule in SPAN.items() for part in ("BaseGrid", "SubGrid")},
        numWavelengthsBaseGrid=WAVELENGTH_COUNT, numWavelengthsSubGrid=WAVELENGTH_COUNT),
    "ResolutionWavelengthGrid": Element(
        "WavelengthGrid", wavelengths.resolution_grid, **SPAN, resolution=number("10", "positive")),
    "LinBorderWavelengthGrid": Element(
        "WavelengthGrid", wavelengths.linear_border_grid, **SPAN, numWavelengthBins=integer("25", 1, MAX_BINS)),
    "LogBorderWavelengthGrid": Element(
        "WavelengthGrid", wavelengths.logarithmic_border_grid, **SPAN, numWavelengthBins=integer("25", 1, MAX_BINS)),
    "ResolutionBorderWavelengthGrid": Element(
        "WavelengthGrid", wavelengths.resolution_border_grid, **SPAN, resolution=number("10", "positive")),
    "ListBorderWavelengthGrid": Element(
        "WavelengthGrid", wavelengths.listed_border_grid, characteristic=CHARACTERISTIC,
        wavelengths=list_of(measure("wavelength", must_be="zero or positive"))),
    "FileBorderWavelengthGrid": Element(
        "WavelengthGrid", wavelengths.listed_border_grid, characteristic=CHARACTERISTIC, filename=words()),
    "CompositeWavelengthGrid": Element(
        "WavelengthGrid", wavelengths.composite_grid, log=flag("true"),
        wavelengthGrids=Child("WavelengthGrid", many=True)),
    "PredefinedBandWavelengthGrid": Element(
        "WavelengthGrid", bands.predefined_grid, **{f"include{survey}": flag() for survey in bands.SURVEYS}),
    "ConfigurableBandWavelengthGrid": Element("WavelengthGrid", bands.band_grid, bands=Child("Band", many=True)),
    "BroadBand": Element("Band", bands.broad_band, bandName=words()),
    "FileBand": Element("Band", bands.file_band, filename=words()),
    "ListBand": Element(
        "Band", bands.listed_band, wavelengths=list_of(WAVELENGTH),
        transmissionValues=list_of(number(must_be="zero or positive"))),
}
# fmt: on

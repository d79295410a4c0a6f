"""The part of the table of elements that holds families of spectra and populations of grains."""

from skirtpol.loaders.ski import families, grains, media
from skirtpol.loaders.ski.properties import Attribute, Child, Element, choice, flag, list_of, measure, number, words

Properties = dict[str, Attribute | Child]

METALLICITY = number("0.02", "zero or positive")
POPULATION: Properties = {"metallicity": METALLICITY, "age": measure("time", "5 Gyr", "zero or positive")}
BPASS: Properties = {
    "imf": choice("Chabrier100 Chabrier300 Kroupa100 Kroupa300", "Chabrier300"),
    "resolution": choice("Original Downsampled", "Original"),
}
BRUZUAL_CHARLOT_IMF = choice("Chabrier Salpeter", "Chabrier")
FSPS_IMF = choice("Chabrier Kroupa Salpeter", "Chabrier")
MARASTON_IMF = choice("Kroupa Salpeter", "Kroupa")

PHASE_FUNCTIONS = "HenyeyGreenstein MaterialPhaseFunction SphericalPolarization"
SIZE_BINS: Properties = dict.fromkeys(["numSilicateSizes", "numGraphiteSizes"], number("5"))
RADIUS = measure("wavelength", must_be="positive")  # of a grain, whose units are those of wavelengths
GRAIN_SIZES: Properties = {"minSize": RADIUS, "maxSize": RADIUS}
LOG_NORMAL = GRAIN_SIZES | {"centroid": measure("wavelength", "1 nm", "positive"), "width": number("0.4", "positive")}
TABLES: Properties = {
    "tableType": choice("Builtin OneTable TwoTables", "Builtin"),
    "alignmentFraction": number("1", "from 0 to 1"),
    **dict.fromkeys(["emissionTable", "alignedEmissionTable", "nonAlignedEmissionTable"], words("")),
}

# fmt: off
FAMILIES: dict[str, Element] = {
    "BruzualCharlotSEDFamily": Element(
        "SEDFamily", families.bruzual_charlot, imf=BRUZUAL_CHARLOT_IMF, resolution=choice("Low High", "Low")),
    "FSPSSEDFamily": Element("SEDFamily", families.fsps, imf=FSPS_IMF),
    "BpassSEDFamily": Element("SEDFamily", families.bpass, **BPASS),
    "BpassChabrier100SEDFamily": Element("SEDFamily", families.early_bpass),
    "Starburst99SEDFamily": Element("SEDFamily", families.starburst99),
    "MarastonSEDFamily": Element("SEDFamily", families.maraston, imf=MARASTON_IMF),
    "CastelliKuruczSEDFamily": Element("SEDFamily", families.castelli_kurucz),
    "MappingsSEDFamily": Element("SEDFamily", families.mappings),
    "ToddlersSEDFamily": Element(
        "SEDFamily", families.toddlers, sedMode=choice("SFRNormalized Cloud", "SFRNormalized"),
        stellarTemplate=choice(" ".join(families.TEMPLATES), "SB99Kroupa100Sin"), includeDust=flag("true"),
        resolution=choice("Low High", "Low"), sfrPeriod=choice("Period10Myr Period30Myr", "Period10Myr")),
    "FileSSPSEDFamily": Element(
        "SEDFamily", families.file_populations, filename=words(), hasIonizationParameter=flag()),
    "FileIndexedSEDFamily": Element("SEDFamily", families.file_indexed, filename=words()),
    "BruzualCharlotSED": Element(
        "SED", families.population_spectrum(families.bruzual_charlot), **POPULATION, imf=BRUZUAL_CHARLOT_IMF),
    "FSPSSED": Element("SED", families.population_spectrum(families.fsps), **POPULATION, imf=FSPS_IMF),
    "BpassSED": Element("SED", families.population_spectrum(families.bpass), **POPULATION, **BPASS),
    "MarastonSED": Element("SED", families.population_spectrum(families.maraston), **POPULATION, imf=MARASTON_IMF),
    "Starburst99SED": Element(
        "SED", families.population_spectrum(families.starburst99), metallicity=METALLICITY,
        age=measure("time", "5 Myr", "zero or positive")),
    "CastelliKuruczSED": Element(
        "SED", families.atmosphere_spectrum, metallicity=METALLICITY,
        temperature=measure("temperature", "5000 K", "positive"),
        gravity=measure("acceleration", "275 m/s2", "positive")),
    "MappingsSED": Element(
        "SED", families.mappings_spectrum, metallicity=number("0.0122", "zero or positive"), compactness=number("6"),
        pressure=measure("pressure", "1e11 K/m3", "positive"), coveringFactor=number("0.2", "from 0 to 1")),
    "ToddlersSED": Element(
        "SED", families.toddlers_spectrum, metallicity=METALLICITY, SFE=number("0.025", "positive"),
        cloudNumDensity=measure("number density", "320 /cm3", "positive")),
    **dict.fromkeys(["SunSED", "QuasarSED"], Element("SED", families.stored_spectrum)),
}

GRAINS: dict[str, Element] = {
    "MeanInterstellarDustMix": Element("MaterialMix", media.interstellar_mix),
    "ThemisDustMix": Element(
        "MaterialMix", media.themis_mix, numSilicateSizes=number("5"), numHydrocarbonSizes=number("5")),
    "DraineLiDustMix": Element("MaterialMix", media.draine_li_mix, **SIZE_BINS, numPAHSizes=number("5")),
    "WeingartnerDraineDustMix": Element(
        "MaterialMix", media.weingartner_draine_mix, **SIZE_BINS, numPAHSizes=number("5"),
        environment=choice("MilkyWay LMC SMC", "MilkyWay")),
    "ConfigurableDustMix": Element(
        "MaterialMix", media.configurable_mix, populations=Child("GrainPopulation", many=True),
        scatteringType=choice(f"{PHASE_FUNCTIONS} SpheroidalPolarization", "HenyeyGreenstein")),
    "GrainPopulation": Element(
        "GrainPopulation", grains.population, numSizes=number("8"),
        normalizationType=choice(
            "DustMassPerHydrogenAtom DustMassPerHydrogenMass FactorOnSizeDistribution", "DustMassPerHydrogenMass"),
        dustMassPerHydrogenAtom=measure("mass", "0"), dustMassPerHydrogenMass=number("0"),
        factorOnSizeDistribution=number("1"),
        composition=Child("GrainComposition", "DraineGraphiteGrainComposition"),
        sizeDistribution=Child("GrainSizeDistribution")),
    **{f"{kind}{name}GrainComposition": Element("GrainComposition", build, **(TABLES if kind == "Spheroidal" else {}))
       for name, build in (("Silicate", grains.silicate), ("Graphite", grains.graphite))
       for kind in ("Draine", "Polarized", "Spheroidal")},
    **{f"{name}GrainComposition": Element("GrainComposition", grains.stored) for name in grains.STORED},
    "DustEmGrainComposition": Element(
        "GrainComposition", grains.dustem, bulkMassDensity=measure("bulk density", "2240", "positive"),
        grainType=choice("aSil Gra PAH0DL07 PAH1DL07 PAH0MC10 PAH1MC10 CM20 aOlM5 aPyM5")),
    "PowerLawGrainSizeDistribution": Element(
        "GrainSizeDistribution", grains.power_law, **GRAIN_SIZES, exponent=number("3.5")),
    "LogNormalGrainSizeDistribution": Element("GrainSizeDistribution", grains.log_normal_sizes, **LOG_NORMAL),
    "HirashitaLogNormalGrainSizeDistribution": Element("GrainSizeDistribution", grains.log_normal_masses, **LOG_NORMAL),
    "ModifiedLogNormalGrainSizeDistribution": Element(
        "GrainSizeDistribution", grains.tilted_log_normal, **LOG_NORMAL,
        **dict.fromkeys(["firstMixingParameter", "secondMixingParameter"], number("1", "zero or positive"))),
    "ModifiedPowerLawGrainSizeDistribution": Element(
        "GrainSizeDistribution", grains.modified_power_law, **GRAIN_SIZES, powerLawIndex=number("-3.5"),
        turnOffPoint=measure("wavelength", "0.1 micron", "zero or positive"),
        **dict.fromkeys(["scaleExponentialDecay", "scaleCurvature"], measure("wavelength", "0.1 micron", "positive")),
        exponentExponentialDecay=number("3", "positive"), strengthCurvature=number("0.3"),
        exponentCurvature=number("1")),
    "ListGrainSizeDistribution": Element(
        "GrainSizeDistribution", grains.listed_sizes, sizes=list_of(RADIUS),
        sizeDistributionValues=list_of(measure("per grain size", must_be="zero or positive"))),
    "FileGrainSizeDistribution": Element("GrainSizeDistribution", grains.listed_sizes, filename=words()),
    "SingleGrainSizeDistribution": Element("GrainSizeDistribution", grains.single_size, size=RADIUS),
    **{f"Zubko{name}GrainSizeDistribution": Element("GrainSizeDistribution", grains.zubko(kind))
       for name, kind in (("Silicate", "silicate"), ("Graphite", "graphite"), ("PAH", "PAH"))},
}
# fmt: on

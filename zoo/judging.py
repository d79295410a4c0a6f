"""Runs a model, and counts its values that are wrong or of no use."""

import time
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

import skirtpol as sp
from zoo.families import draw, family_of
from zoo.model import Comparison, Reading, Scene
from zoo.truths import PIXEL_ACCURACY, SED_ACCURACY, Truth

# A value misses its truth if I, Q, U or V is off by more than so many errors plus this fraction of I.
SED_LIMIT = 5, 0.005
PIXEL_LIMIT = 4, 0.02
MISSED_PIXELS = 0.01
# A value is useful if it is unflagged, with an error of I below these fractions.
SED_ERROR = 0.05
PIXEL_ERROR = 0.2
USEFUL = 0.9  # of the SED values, of the light in an image, and of the models with images
# Packets are slow in these families, and very slow above this depth.
COSTLY, THICK = ("ball", "slab", "conserving", "glowing", "heated"), 50


@dataclass
class Verdict:
    number: int
    title: str
    counts: Counter[str] = field(default_factory=Counter)
    misses: list[str] = field(default_factory=list)  # values of SEDs and budgets that are wrong and unflagged
    notes: list[str] = field(default_factory=list)
    seconds: float = 0.0
    depth: float = 0.0

    @property
    def wrong(self) -> bool:
        """One model has few pixels, so two of them may miss by chance."""
        return bool(self.misses) or self.counts["missed pixels"] > max(2, MISSED_PIXELS * self.counts["pixels"])

    @property
    def noisy(self) -> bool:
        return self.counts["useful fluxes"] < self.counts["fluxes"] or self.counts["noisy models"] > 0

    def __str__(self) -> str:
        state = "WRONG" if self.wrong else "noisy" if self.noisy else "ok"
        pixels = [f"{self.counts['missed pixels']}/{self.counts['pixels']} pixels miss"] * (self.counts["pixels"] > 0)
        found = "; ".join(self.misses[:3] + pixels + self.notes[:3])
        return f"{self.number:3} {state:5} {self.seconds:5.1f} s  {self.title}" + f" | {found}" * bool(found)

    def compare(self, comparison: Comparison) -> None:
        reading, truth = comparison.reading, comparison.truth
        is_image = reading.stokes.ndim > 1
        (sigmas, margin), lanes = PIXEL_LIMIT if is_image else SED_LIMIT, len(truth.stokes)
        margin += comparison.allowance
        value, error = reading.stokes[:lanes], np.hypot(reading.error[:lanes], truth.error)
        known = comparison.noisy | truth.within(PIXEL_ACCURACY if is_image else SED_ACCURACY)
        lit = (truth.stokes[0] != 0) | (value[0] != 0)
        judged = known & lit & ~reading.flagged
        missed = judged & ~(abs(value - truth.stokes) <= sigmas * error + margin * abs(truth.stokes[0]))
        if is_image:
            self.counts.update({"pixels": int(judged.sum()), "missed pixels": int(missed.any(axis=0).sum())})
            return
        self.counts.update({"values": int(judged), "values without a truth": int(not known)})
        if not known:
            self.notes.append(f"no truth for {comparison.label}")
        if missed.any():
            lane = np.argmax(missed)
            ours = f"{value[lane]:.5g} ± {reading.error[lane]:.2g}"
            exact = f"{truth.stokes[lane]:.5g} ± {truth.error[lane]:.2g}"
            self.misses.append(f"{comparison.label} {'IQUV'[lane]} is {ours}, not {exact}")

    def weigh(self, scene: Scene, result: sp.Result) -> None:
        """Count how much of a run's scattered light is useful, and hold its budget to the conservation of energy."""
        for w in range(len(scene.wavelengths)):
            seds = [scene.read(seen.sed.scattered, w) for seen in result.values()]
            for index, (sed, view, seen) in enumerate(zip(seds, scene.views, result.values(), strict=True)):
                useful = bool(_useful(sed, SED_ERROR))
                self.counts.update({"fluxes": 1, "useful fluxes": useful, "flagged fluxes": bool(sed.flagged)})
                if not useful:
                    flag = " flagged" * bool(sed.flagged)
                    self.notes.append(f"scattered[{w},{index}] {sed.stokes[0]:.3g} ± {sed.error[0]:.2g}{flag}")
                if view.field is not None:
                    self._weigh_image(f"image[{w},{index}]", scene.read(seen.scattered, w))
            budget = result.budget
            emitted = budget.emitted[w]
            ends = float((budget.absorbed[w] + budget.escaped[w]) / emitted)
            error = float((budget.absorbed_error[w] + budget.escaped_error[w] + budget.emitted_error[w]) / emitted)
            reading = Reading(np.array([ends]), np.array([error]), np.all([sed.flagged for sed in seds]))
            self.compare(Comparison(f"budget[{w}]", reading, Truth.exact(1)))

    def _weigh_image(self, label: str, image: Reading) -> None:
        light = abs(image.stokes[0])
        share = light[_useful(image, PIXEL_ERROR)].sum() / light.sum() if light.any() else 0
        self.counts["models with images"] = 1
        if share < USEFUL:
            self.counts["noisy models"] = 1
            self.notes.append(f"{label} has {share:.0%} of its light in useful pixels")


def _useful(reading: Reading, limit: float) -> np.ndarray:
    return ~reading.flagged & (reading.error[0] < limit * reading.stokes[0])


def title(number: int) -> str:
    with warnings.catch_warnings(action="ignore", category=sp.SkirtpolWarning):
        model = draw(number)
    scene = model.scenes[0]
    lamps = "+".join(type(source.lamp).__name__ for source in scene.sources)
    grid = "automatic" if scene.grid is None else f"{type(scene.grid).__name__}({scene.grid.cell_count})"
    return f"{family_of(number)} τ={model.depth:.3g} {lamps} {grid} {model.description}"


def judge(number: int, *, effort: float = 1, seed: int = 0) -> Verdict:
    """A noisy model runs again with more packets, as a user's would. Misses count in both runs, and use in the last."""
    first, costly = judge_once(number, effort, 2 * seed), family_of(number) in COSTLY
    if not first.noisy or (costly and first.depth > THICK):
        return first
    last = judge_once(number, effort * (4 if costly else 16), 2 * seed + 1)
    last.counts.update({key: first.counts[key] for key in ("values", "pixels", "missed pixels")}, repeated=1)
    last.misses += first.misses
    last.seconds += first.seconds
    return last


def judge_once(number: int, effort: float = 1, seed: int = 0) -> Verdict:
    """With `effort` times the model's packets. A run that raises an error is wrong."""
    start, verdict = time.process_time(), Verdict(number, title(number))
    with warnings.catch_warnings(action="ignore", category=sp.SkirtpolWarning):
        model, results = draw(number), []
        verdict.depth = model.depth
        try:
            for index, scene in enumerate(model.scenes):
                own_seed = (seed * 2**20 + number) * 2 + index
                run = scene.simulation().run(round(effort * model.packets), seed=own_seed, threads=1, progress=False)
                verdict.weigh(scene, run)
                results.append(run)
        except sp.SkirtpolError as error:
            verdict.misses.append(f"{type(error).__name__}: {error}")
        else:
            for comparison in model.compare(*results):
                verdict.compare(comparison)
    verdict.seconds = time.process_time() - start
    return verdict


def summary(verdicts: Iterable[Verdict]) -> list[tuple[str, bool]]:
    """Each criterion's figure, and whether it is met."""
    counts: Counter[str] = Counter()
    for verdict in verdicts:
        counts.update(verdict.counts, misses=len(verdict.misses))
    fluxes, useful, pixels, missed = (counts[key] for key in ("fluxes", "useful fluxes", "pixels", "missed pixels"))
    images, clear = counts["models with images"], counts["models with images"] - counts["noisy models"]

    def part(some: int, every: int) -> str:
        return f"{some} of {every} ({some / max(every, 1):.2%})"

    return [
        (
            f"{counts['misses']} of {counts['values']} unflagged SED values and budgets miss by 5σ plus 0.5%; "
            f"{counts['values without a truth']} have no truth that is accurate enough",
            counts["misses"] == 0,
        ),
        (f"{part(missed, pixels)} unflagged pixels miss by 4σ plus 2%", missed < MISSED_PIXELS * max(pixels, 1)),
        (
            f"{part(useful, fluxes)} scattered fluxes are unflagged with errors under 5%; "
            f"{counts['flagged fluxes']} are flagged, and {counts['repeated']} models needed a second run",
            useful >= USEFUL * fluxes,
        ),
        (
            f"{part(clear, images)} models with images have 90% of the scattered light of each "
            "in unflagged pixels with errors under 20%",
            clear >= USEFUL * images,
        ),
    ]

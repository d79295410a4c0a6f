"""Draws the gallery's pictures, by running the examples that are named, or else all whose pictures it shows."""

import re
import runpy
import sys
import tempfile
from pathlib import Path

from PIL import Image

HERE = Path(__file__).resolve().parent
LARGEST = (960, 560)  # pixels
PACKETS = {"aligned_galaxy": 2e5}  # enough for a small picture; the others send their own

shown = re.findall(r"figures/gallery/(\w+)\.webp", (HERE.parent / "gallery.md").read_text("utf-8"))
for name in sys.argv[1:] or shown:
    with tempfile.TemporaryDirectory() as folder:
        main = runpy.run_path(str(HERE.parents[1] / "examples" / f"{name}.py"))["main"]
        main(folder=Path(folder), packets=PACKETS.get(name))
        picture = Image.open(Path(folder, f"{name}.png")).convert("RGB")
    picture.thumbnail(LARGEST, Image.Resampling.LANCZOS)
    picture.save(HERE / "gallery" / f"{name}.webp", quality=80, method=6)

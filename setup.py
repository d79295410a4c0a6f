"""Build the compiled core."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

DIRECTIVES = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}

setup(
    ext_modules=cythonize(
        [
            Extension(
                f"skirtpol._core.{source.stem}",
                [str(source)],
                include_dirs=["skirtpol/_core"],
                extra_compile_args=["-O3", "-fno-math-errno", "-fopenmp"],
                extra_link_args=["-fopenmp"],
            )
            for source in sorted(Path("skirtpol/_core").glob("*.pyx"))
        ],
        compiler_directives=DIRECTIVES,
    )
)

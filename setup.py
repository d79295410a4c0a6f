"""Build the compiled core. The metadata is in pyproject.toml.

SKIRTPOL_BOUNDS_CHECK=1 checks every memoryview index, at a cost in speed.
SKIRTPOL_OPENMP=0 builds without OpenMP, and SKIRTPOL_OPENMP=1 fails where it is missing.
"""

import os
import sys
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

CORE = Path("skirtpol/_core")
CHECKED = os.environ.get("SKIRTPOL_BOUNDS_CHECK", "0") not in ("", "0")
BUILD = Path("build", "checked" if CHECKED else "fast")  # apart, so that neither build reuses the other's files
SHARED_CODE = "skirtpol._core.cython_shared"  # Cython's memoryviews, compiled once and not in every module
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
}
# No -march: the SIMD loops choose their instructions at run time.
COMPILE_FLAGS = ["-O3", "-fwrapv", "-fno-math-errno", "-fno-trapping-math", "-g0"]
# Flags for the compiler and the linker: GCC and Clang, then Apple's Clang with a separate libomp.
OPENMP_FLAGS = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])]
OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"
NO_OPENMP = """
**********************************************************************
WARNING: skirtpol is being built without OpenMP, so transport will run
on one thread. On macOS, install libomp and name its folders in CFLAGS
and LDFLAGS.
**********************************************************************
"""


class BuildCore(build_ext):
    """Compiles the modules side by side, with OpenMP where the compiler has it."""

    def build_extensions(self):
        compile_flags, link_flags = self.openmp_flags()
        for extension in self.extensions:
            extension.extra_compile_args = COMPILE_FLAGS + compile_flags
            extension.extra_link_args = link_flags
        self.parallel = self.parallel or True
        super().build_extensions()

    def openmp_flags(self):
        wanted = os.environ.get("SKIRTPOL_OPENMP")
        for flags in OPENMP_FLAGS:
            if wanted != "0" and self.links(*flags):
                return flags
        if wanted == "1":
            raise CompileError("SKIRTPOL_OPENMP=1, but the compiler cannot build with OpenMP")
        print(NO_OPENMP, file=sys.stderr)
        return [], []

    def links(self, compile_flags, link_flags):
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile([str(source)], output_dir=folder, extra_postargs=compile_flags)
                self.compiler.link_shared_object(objects, str(Path(folder, "probe.so")), extra_postargs=link_flags)
            except (CompileError, LinkError):
                return False
        return True


def extensions():
    headers = sorted(CORE.rglob("*.h"))
    folders, headers = sorted({str(header.parent) for header in headers}), list(map(str, headers))
    modules = [
        Extension(".".join(source.with_suffix("").parts), [str(source)], include_dirs=folders, depends=headers)
        for source in sorted(CORE.rglob("*.pyx"))
    ]
    modules.append(Extension(SHARED_CODE, []))
    # Cython's worker processes need fork: any other way of starting them would run this script again.
    workers = os.cpu_count() if sys.platform == "linux" and sys.version_info < (3, 14) else 0
    return cythonize(
        modules,
        compiler_directives=DIRECTIVES,
        build_dir=str(BUILD),
        nthreads=workers,
        shared_utility_qualified_name=SHARED_CODE,
    )


setup(
    packages=[*find_packages(include=["skirtpol", "skirtpol.*"]), "skirtpol.data"],
    package_dir={"skirtpol.data": "data"},  # the top-level folder is installed inside the package
    ext_modules=extensions(),
    cmdclass={"build_ext": BuildCore},
    options={"build": {"build_base": str(BUILD)}},
)

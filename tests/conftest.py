import os
import sys
from pathlib import Path

# For the zoo. It comes last, so that an installed skirtpol is not hidden by the sources.
sys.path.append(str(Path(__file__).parent.parent))

# The tests write their own tables, and must not find those of a developer.
os.environ.pop("SKIRTPOL_RESOURCES", None)

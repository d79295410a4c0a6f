"""From a gridded model to sums over packets. Internal: users reach it through Simulation."""

from skirtpol._core.transport import StopFlag
from skirtpol.engine.batches import batch_size
from skirtpol.engine.engine import Engine, stream_key
from skirtpol.engine.footprint import engine_memory
from skirtpol.engine.lessons import Lessons
from skirtpol.engine.scene import Scene
from skirtpol.engine.tallies import Tallies

__all__ = ["Engine", "Lessons", "Scene", "StopFlag", "Tallies", "batch_size", "engine_memory", "stream_key"]

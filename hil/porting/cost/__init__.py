"""What a tracker's generated library costs on a board. See docs/performance.md."""

from hil.porting.cost.load import Load
from hil.porting.cost.measuring import Cost, measure_cost

__all__ = ["Cost", "Load", "measure_cost"]

"""Group-sequential trials: a design, the data as they stood at a look, and the monitoring of those looks."""

from pseudoreg.sequential.data_cut import cut
from pseudoreg.sequential.monitoring import Monitoring, monitor
from pseudoreg.sequential.sequential_design import Design

__all__ = ["Design", "Monitoring", "cut", "monitor"]

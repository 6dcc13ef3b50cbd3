"""Group-sequential trials: a design, the data as they stood at a look, and the monitoring of those looks."""

from pseudoreg.sequential.bayes_design import BayesDesign
from pseudoreg.sequential.characteristics import Characteristics
from pseudoreg.sequential.data_cut import cut
from pseudoreg.sequential.monitor_trial import monitor
from pseudoreg.sequential.monitoring import Monitoring
from pseudoreg.sequential.sequential_design import Design

__all__ = ["BayesDesign", "Characteristics", "Design", "Monitoring", "cut", "monitor"]

from ._blending import BlendingDesign as BlendingDesign, design_size as design_size
from ._dose import Dose as Dose, dose_study as dose_study
from ._simulate import Simulation as Simulation, simulate_scan as simulate_scan

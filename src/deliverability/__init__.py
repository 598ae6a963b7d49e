from .case import Case
from .clearing import clear
from .demand import standard_demand
from .grid import Domain, Network

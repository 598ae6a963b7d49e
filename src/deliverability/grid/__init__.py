"""Networks and flow-based domains."""

from .base import Grid
from .domain import Domain
from .network import Network

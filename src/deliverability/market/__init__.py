"""One hour of a market: the case, its bids and costs, and schedules on it."""

from .arrays import AtMost, Calls, Listed, MarketArrays, ScheduleArrays
from .case import Case, remarks
from .costs import RELEASED_PIECES, UNLIMITED, Chords, Kinks, fill_in_order
from .schedule import SLACK, Schedule, array_form
from .sites import Groups, Sites, gather

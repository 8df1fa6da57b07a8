"""The columns of a batch of sums. A job counts in the batch in which it arrived.

Their table is in csrc/measure/columns.hpp, which says what each one holds.
"""

from .._core import BATCH_COLUMNS

COLUMNS = len(BATCH_COLUMNS)
# The power of the unit of time in each.
TIME_POWERS = tuple(BATCH_COLUMNS.values())

_position = list(BATCH_COLUMNS).index
DURATION = _position("duration")
ARRIVALS = _position("arrivals")
SERVED = _position("served")
RESPONSE = _position("response")
RESPONSE_SQUARED = _position("response_squared")
WAITING = _position("waiting")
WAITING_SQUARED = _position("waiting_squared")
USEFUL = _position("useful")
WASTED = _position("wasted")
PRESENCE = _position("presence")
BUSY = _position("busy")
AREA = _position("area")
REPLICAS = _position("replicas")
HEDGE_DELAY = _position("delay")

from .calibration import Linear
from .errors import InputError
from .messages import Frame, Samples
from .requests import AbortPart, Acknowledge, Reply, Shelve, StartPart
from .results import Event, RegionResult, Result
from .sockets import Keys
from .state import State
from .store import Store
from .transport import Client, Subscriber

__all__ = [
    "AbortPart",
    "Acknowledge",
    "Client",
    "Event",
    "Frame",
    "InputError",
    "Keys",
    "Linear",
    "RegionResult",
    "Reply",
    "Result",
    "Samples",
    "Shelve",
    "StartPart",
    "State",
    "Store",
    "Subscriber",
]

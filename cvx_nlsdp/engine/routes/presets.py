"""The published methods, by the name that the option `preset` gives each."""

from .kato import KatoRoute
from .paper import PaperRoute
from .route import Route
from .sdpip import SdpipRoute

PRESETS: dict[str, type[Route]] = {
    route.name: route for route in [PaperRoute, SdpipRoute, KatoRoute]
}

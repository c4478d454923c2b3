"""Every layer of the 3D map."""

from widgets.map.layer import Layer
from widgets.map.layers.drawings import DrawingsLayer
from widgets.map.layers.droplet import DropletLayer
from widgets.map.layers.estimators import EstimatorsLayer
from widgets.map.layers.flow_depth import FlowDepthLayer
from widgets.map.layers.grid import Grid
from widgets.map.layers.mission import MissionLayer
from widgets.map.layers.navigation import NavigationLayer
from widgets.map.layers.occupancy import Occupancy
from widgets.map.layers.slam import SlamLayer
from widgets.map.layers.trail import Trail
from widgets.map.layers.truth import TruthLayer
from widgets.map.layers.vehicle import VehicleLayer

# The later lies on top.
LAYERS: tuple[type[Layer], ...] = (
    Grid,
    Occupancy,
    TruthLayer,
    SlamLayer,
    Trail,
    EstimatorsLayer,
    DropletLayer,
    FlowDepthLayer,
    NavigationLayer,
    DrawingsLayer,
    MissionLayer,
    VehicleLayer,
)

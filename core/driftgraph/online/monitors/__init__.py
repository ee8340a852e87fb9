"""One file for each thing that is watched: a subclass of `Monitor`, and its line here."""

from driftgraph.online.monitors.drift import Drift
from driftgraph.online.monitors.edges import Edges
from driftgraph.online.monitors.level import Level
from driftgraph.online.monitors.monitor import Monitor
from driftgraph.online.monitors.noise import Noise
from driftgraph.online.monitors.range import Range
from driftgraph.online.monitors.relation import Relation
from driftgraph.online.monitors.season import Season
from driftgraph.online.monitors.sensors import Sensors
from driftgraph.online.monitors.vector import Vector

# Of those that see the same change, the first tells it. The names are the stored format.
MONITORS: dict[str, type[Monitor]] = {
    "sensors": Sensors,
    "level": Level,
    "range": Range,
    "season": Season,
    "noise": Noise,
    "relation": Relation,
    "edges": Edges,
    "drift": Drift,
    "vector": Vector,
}

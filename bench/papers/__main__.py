from bench.common import chosen
from bench.papers import deploy, relays, terrain, tours

chosen(
    {
        "deploy": deploy.main,
        "repair": tours.repair,
        "collectors": tours.collectors,
        "relays": relays.main,
        "terrain": terrain.main,
    }
)

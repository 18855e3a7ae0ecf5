"""The TOML config. One parser serves `check`, `run` and a reload."""

from controller.config.loading import load_config, parse_config, section_from_environment
from controller.config.schema import (
    ApiConfig,
    BusConfig,
    Config,
    FibreConfig,
    LimitsConfig,
    LinkConfig,
    NetworkConfig,
    NodeConfig,
    ProducerConfig,
    SchedulerConfig,
    StoreConfig,
)

__all__ = [
    "ApiConfig",
    "BusConfig",
    "Config",
    "FibreConfig",
    "LimitsConfig",
    "LinkConfig",
    "NetworkConfig",
    "NodeConfig",
    "ProducerConfig",
    "SchedulerConfig",
    "StoreConfig",
    "load_config",
    "parse_config",
    "section_from_environment",
]

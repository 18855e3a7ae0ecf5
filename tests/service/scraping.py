"""The metrics of a daemon on virtual time, where no socket can be waited for."""

from controller.service.http.metrics import ServiceCollector


def gauges(rig):
    """Those without labels, by their names without the prefix."""
    return {
        sample.name.removeprefix("lightloom_"): sample.value
        for family in ServiceCollector(rig.service).collect()
        for sample in family.samples
        if family.type == "gauge" and not sample.labels
    }

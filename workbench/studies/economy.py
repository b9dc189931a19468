"""How a study spells an economy's rate, which is a short-rate model or a whole curve's."""

from pensopt.core.registry import part_named
from pensopt.scenarios.drivers import RateModel
from pensopt.studies.section import Section, reads


@reads(RateModel | None)
def _rate(section: Section) -> RateModel:
    name, rest = section.split_kind(("vasicek", "cir", "hull-white", "nelson-siegel"))
    # A user's short-rate model may be registered as a curve alone.
    rate = rest.build_part("curve" if part_named("curve", name) else "scenarios", name)
    description = "a model of rates, such as vasicek, hull-white, cir or nelson-siegel"
    model: RateModel = section.require_type(RateModel, rate, description)
    return model

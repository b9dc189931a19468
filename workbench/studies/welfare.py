"""Studies of members' welfare."""

from pensopt.models.welfare.integrated import IntegratedAlm
from pensopt.models.welfare.model import Welfare
from pensopt.reading.members import WELFARE_MEMBERS, read_welfare_members
from pensopt.studies.immunization import immunization
from pensopt.studies.section import Section


def welfare(study: Section) -> Welfare:
    return study.build(Welfare, members=lambda one: one.read(read_welfare_members, WELFARE_MEMBERS))


def integrated_alm(study: Section) -> IntegratedAlm:
    return study.build(
        IntegratedAlm, immunization=lambda one: immunization(one.dated()), welfare=welfare
    )

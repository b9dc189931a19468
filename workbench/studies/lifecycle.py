"""Studies of members' investments."""

from dataclasses import replace

from pensopt.models.lifecycle.member import Goal, Member
from pensopt.models.lifecycle.members import LifecycleMembers
from pensopt.models.lifecycle.model import Lifecycle
from pensopt.models.lifecycle.policy import GoalPolicy, LifecyclePolicy
from pensopt.reading.savers import SAVERS, read_savers
from pensopt.studies.mortality import life_table
from pensopt.studies.scenarios import scenarios
from pensopt.studies.section import Section


def lifecycle(study: Section) -> Lifecycle | LifecycleMembers:
    return lifecycle_members(study) if "members" in study else _one_member(study)


def _one_member(study: Section) -> Lifecycle:
    def member(section: Section) -> Member:
        return section.build(Member, life_table=life_table)

    return study.build(Lifecycle, member=member, scenarios=scenarios)


def lifecycle_members(study: Section) -> LifecycleMembers:
    """`[member]` and `[goal]` give what the members have in common."""

    def members(section: Section) -> dict[str, tuple[Member, Goal]]:
        defaults = (
            study["member"].arguments(Member, life_table=life_table) if "member" in study else {}
        )
        shared = study["goal"].arguments(Goal) if "goal" in study else {}
        own_targets = "replacement_rate" not in shared
        with (study["goal"] if shared else study).located():
            goal = Goal(**{"replacement_rate": 0.0} | shared)
        found = section.read(
            read_savers, SAVERS, goal=None if own_targets else goal, defaults=defaults
        )
        return {
            name: (member, replace(goal, replacement_rate=own.replacement_rate))
            for name, (member, own) in found.items()
        }

    return study.without("member", "goal").build(
        LifecycleMembers, members=members, scenarios=scenarios
    )


def lifecycle_policy(study: Section) -> LifecyclePolicy:
    return LifecyclePolicy(_one_member(study))


def goal_policy(study: Section) -> GoalPolicy:
    return study.build(GoalPolicy)

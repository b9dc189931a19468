"""How reports of glide paths speak of the objective and the constraints."""

from dataclasses import dataclass

from pensopt.core.result import Result
from pensopt.reports.formatting import figure
from pensopt.reports.plotting import literal


@dataclass(frozen=True)
class ObjectiveWording:
    """How an objective other than the goal is called in a `sentence`, and on an `axis`."""

    sentence: str
    axis: str
    percent: bool = True

    def format(self, value: float | None) -> str:
        return f"{value:.2%}" if self.percent else figure(value)


def objective_wording(result: Result) -> ObjectiveWording | None:
    """The wording of the objective, or None for the goal, of which a result says nothing."""
    values = result.values
    match values.get("objective_kind"):
        case "success":
            return ObjectiveWording("chance of reaching the target", "success probability")
        case "utility":
            words = "certainty-equivalent replacement rate"
            return ObjectiveWording(
                f"{words} at risk aversion {figure(values['risk_aversion'])}", words
            )
        case "tail-mean":
            worst = f"in the worst {figure(100 * values['objective_tail'], 3)}%"
            return ObjectiveWording(
                f"mean replacement rate {worst} of scenarios", f"mean replacement rate {worst}"
            )
        case "own":
            name = values["objective_name"]
            words = "your own objective" if name == "<lambda>" else f"the objective {name}"
            return ObjectiveWording(f"score on {words}", literal(words), percent=False)
    return None


def constraints_sentence(result: Result) -> str:
    """What the paths were held to, after a space, or "" if nothing."""
    names = result.values.get("constraints")
    return f" Only paths that meet the constraints ({names}) were allowed." if names else ""

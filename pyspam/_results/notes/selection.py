"""Doubts about the step that was chosen."""

import numpy as np

from pyspam._results.model import CRITERION_NAMES, Choice, FittedModel

# The rules to suggest in place of one that keeps no term, the most trustworthy first.
_OTHER_RULES = ("cv", "holdout", "bic", "cp")


def empty_model(fitted: FittedModel, choice: Choice) -> list[str]:
    """Say that no term is selected, and what might find one."""
    if fitted.active(choice.step) or choice.rule == "unpenalised":
        return []
    if not fitted.entered:
        # The default grid starts where a term enters, so there none can: all is constant.
        if fitted.settings.lam is None or not fitted.path.most_df.any():
            return []
        return ["No term enters at so large a λ. Use a smaller lam, or leave it out."]
    if choice.rule in ("given", "only"):
        return ["No term is selected at this λ. Move to a later step with at()."]
    return [f"{_rule_name(choice.rule)} keeps no term. {_advice_on_no_term(fitted)}"]


def _rule_name(rule: str) -> str:
    if rule == "cv1se":
        return "The rule of one standard error"
    name = CRITERION_NAMES[rule]
    return name[0].upper() + name[1:]


def _advice_on_no_term(fitted: FittedModel) -> str:
    table = fitted.path.table
    has_held_out_rows = "cv" in table or "holdout" in table
    for rule in _OTHER_RULES:
        # Held-out rows outrank a criterion that only estimates their loss.
        if has_held_out_rows and rule not in ("cv", "holdout"):
            continue
        if rule in table and np.isfinite(table[rule]).any():
            count = len(fitted.active(fitted.choose(rule).step))
            if count:
                return f"A less strict choice, at(select={rule!r}), keeps {count:,}."
    if has_held_out_rows:
        return (
            "No step predicts held-out rows better than the model without terms. Any effects are "
            "too weak for so few rows, or need other terms, such as interactions."
        )
    return "With many weak terms, select='cv' or adaptive_spam() may find some."


def overruled_criterion(fitted: FittedModel, choice: Choice) -> list[str]:
    """Say that the criterion's least value was passed over."""
    last = fitted.path.last_steps.get(choice.rule)
    if last is None:
        return []
    least = int(np.argmin(fitted.path.table[choice.rule]))
    return [
        f"{_rule_name(choice.rule)} is least at step {least}, but that fit does badly on left-out "
        f"rows, so it chose among steps 0 to {last}."
    ]


def least_at_the_end(fitted: FittedModel, choice: Choice) -> list[str]:
    """Note a criterion that is still falling where the user's grid ends."""
    is_last = choice.step == len(fitted.path.norms) - 1
    if choice.rule in CRITERION_NAMES and is_last and not fitted.settings.has_default_grid:
        return ["The criterion is least at the end of the path; a smaller λ may fit better."]
    return []

"""How the check of a property ends, if it does not simply return."""


class Violation(Exception):
    """The property does not hold."""


class NotJudged(Exception):
    """The example has nothing that would show whether it holds."""


def demand(holds: object, message: str) -> None:
    if not holds:
        raise Violation(message)


def judge_only_if(condition: object) -> None:
    if not condition:
        raise NotJudged

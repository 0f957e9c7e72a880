"""Deadlines that pass at a chosen step of the work, however fast the machine is."""

from itertools import count

from gista._problem.deadline import Deadline


def run_out_of_time(monkeypatch, module, function, readings=0, calls=0):
    """Time is up once `function` has had more than `calls` calls, and then `readings` looks."""
    original, begun, looks = getattr(module, function), [], count()

    def counted(*arguments, **options):
        begun.append(True)
        return original(*arguments, **options)

    def has_passed(deadline):
        return deadline.is_set and len(begun) > calls and next(looks) >= readings

    monkeypatch.setattr(module, function, counted)
    monkeypatch.setattr(Deadline, "has_passed", has_passed)

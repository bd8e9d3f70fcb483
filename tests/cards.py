"""A stand-in for the way a card takes its work, which on a real one follows the speed that it is seen to have."""

import itertools

from gpublast.execution.scheduler import Scheduler
from gpublast.execution.shared import Placed


def join_ranges_as_a_card(monkeypatch):
    """Have each work unit search five neighbouring subject ranges as one."""

    def tasks(self, units):
        units = iter(units)
        for first in units:
            if isinstance(first, Placed):
                parts = [each.unit.part for each in (first, *itertools.islice(units, 4))]
                yield self._pool.submit(first.unit.task.run, parts)
            else:
                yield self._pool.submit(lambda unit=first: [unit()])

    monkeypatch.setattr(Scheduler, "_tasks", tasks)
    monkeypatch.setattr(Scheduler, "_ahead", 0)

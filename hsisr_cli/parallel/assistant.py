"""Side work that is done while the caller is busy."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TypeVar

from hsisr_cli.parallel.processes import Processes
from hsisr_cli.parallel.threads import Threads
from hsisr_cli.parallel.workers import import_all

Task = TypeVar("Task")
Result = TypeVar("Result")


class Assistant:
    """Until it is started, each task is done here instead, when its result is first wanted."""

    def __init__(self) -> None:
        self._helpers: tuple[Processes, Threads] | None = None

    def start(self, libraries: Sequence[str]) -> None:
        """Its process imports these libraries at once."""
        self._helpers = Processes(1, threads=1), Threads(1)
        self._helpers[0].submit(import_all, libraries)

    def ask(
        self, function: Callable[[Task], Result], task: Task, *, in_thread: bool = False
    ) -> Callable[[], Result]:
        """A function that waits for the result, or raises the task's error.

        A thread saves the copies, but suits only short tasks that seldom hold Python's lock.
        """
        if self._helpers is None:
            return cache(partial(function, task))
        process, thread = self._helpers
        return (thread.submit if in_thread else process.submit)(function, task).result

    def close(self) -> None:
        for helper in self._helpers or ():
            helper.shutdown()

"""A time limit on the parts of a page, for those who ask for one. They run in a process that can be ended."""

import concurrent.futures
import contextlib
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from typing import IO, Any, TypeVar, cast

from cmpc.compiler.runtime.model_warnings import warn_about, warnings_sent_to

T = TypeVar("T")


class TimeLimit:
    """Calls functions on a copy of `subject`. The time that the process takes to start does not count."""

    def __init__(self, subject: object, seconds: float) -> None:
        self._subject, self._seconds = pickle.dumps(subject), seconds
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        """Raises `TimeoutError`."""
        requests, answers = self._pipes()
        _send(requests, (function, arguments))
        with concurrent.futures.ThreadPoolExecutor(1) as reader:
            try:
                result, error, warnings = reader.submit(_receive, answers).result(self._seconds)
            except BaseException:
                self.close()
                raise
        warn_about(warnings)
        if error:
            raise error
        return cast(T, result)

    def _pipes(self) -> tuple[IO[bytes], IO[bytes]]:
        is_new = self._process is None
        # Unlike multiprocessing, this does not run the caller's own script again.
        self._process = self._process or subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        if is_new:
            _send(requests, self._subject)
            _receive(answers)
        return requests, answers

    def close(self) -> None:
        if self._process:
            with self._process as process:
                process.kill()
        self._process = None


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _receive(pipe: IO[bytes]) -> Any:
    try:
        return pickle.load(pipe)
    except EOFError:
        raise ChildProcessError("the process that works out the page has ended") from None


def _serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    import matplotlib.figure  # noqa: F401 (so that no part is charged for it)

    subject = pickle.loads(_receive(requests))
    _send(answers, "ready")
    while True:
        (function, arguments), warnings = _receive(requests), list[str]()
        try:
            with warnings_sent_to(warnings.append):
                _send(answers, (function(subject, *arguments), None, warnings))
        except Exception as error:  # noqa: BLE001 (the caller raises it)
            _send(answers, (None, error, warnings))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller ends this process
    with contextlib.suppress(ChildProcessError, BrokenPipeError), contextlib.redirect_stdout(sys.stderr):
        _serve(sys.stdin.buffer, open(1, "wb"))  # noqa: SIM115

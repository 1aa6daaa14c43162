"""Parts of the outside world that act on their own: hardware, an autoscaler."""

import threading
from abc import ABC, abstractmethod

import requests


class Background(ABC):
    """A context manager that calls `tick` a few times a second. What that raises fails the test."""

    pause = 0.4

    def __enter__(self):
        self._done, self._error = threading.Event(), None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, failure, *_):
        self._done.set()
        self._thread.join()
        if self._error and not failure:
            raise self._error

    @abstractmethod
    def tick(self):
        """Look at the world once, and act."""

    def _run(self):
        while not self._done.wait(self.pause):
            try:
                self.tick()
            except (requests.ConnectionError, requests.Timeout):
                continue  # A test has stopped the server on purpose.
            except Exception as error:
                self._error = error
                return

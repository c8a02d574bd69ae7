"""The progress bar of a posterior fit, which the chains' threads share."""

import threading

from tqdm import tqdm


class Progress:
    def __init__(self, shown: bool) -> None:
        self._bar = tqdm(total=1, desc="Compiling", disable=not shown, unit="draw", mininterval=0.5)
        self._lock = threading.Lock()

    def begin(self, stage: str, total: int) -> None:
        self._bar.set_description(stage, refresh=False)
        self._bar.reset(total)

    def extend(self, count: int) -> None:
        self._bar.total += count

    def __call__(self, count: int) -> None:
        with self._lock:
            self._bar.update(count)

    def close(self) -> None:
        self._bar.close()

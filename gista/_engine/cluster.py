"""Keep the data on a Dask cluster's workers. Imported only when joblib's backend is Dask.

joblib would scatter the data itself, but anew for each phase, and scattered data dies with
the workers that hold it. A worker plugin reaches every worker once, late arrivals included.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from math import inf
from typing import Any
from uuid import uuid4

import cloudpickle
import numpy as np
from distributed import Client, WorkerPlugin

_PARCEL_BYTES = 1 << 26  # a plugin travels as one message, and those have a size limit
_USABLE_MEMORY = 0.7  # Dask pauses a worker at 80% of its limit

#: For each shipment, the bytes of its pickle and of the arrays that were left out of that.
_received: dict[str, dict[int, np.ndarray]] = {}


class Shipment:
    """Stands for the data in a task, and pickles as its name alone."""

    def __init__(self, name: str, shared: Any = None) -> None:
        self._name, self._shared = name, shared

    def __reduce__(self) -> tuple[type[Shipment], tuple[str]]:
        return Shipment, (self._name,)

    def open(self) -> Any:
        # joblib runs tasks in the calling process once the cluster is down to one thread.
        if self._shared is not None:
            return self._shared
        header, *arrays = (buffer for _, buffer in sorted(_received[self._name].items()))
        return cloudpickle.loads(header.data, buffers=arrays)


class _Parcel(WorkerPlugin):
    """Some bytes of one buffer, which a worker copies into place."""

    def __init__(self, shipment: str, index: int, buffer: np.ndarray, part: slice) -> None:
        self.shipment, self.index, self.size, self.part = shipment, index, len(buffer), part
        self.values = buffer[part]

    def setup(self, worker: Any) -> None:
        buffers = _received.setdefault(self.shipment, {})
        buffers.setdefault(self.index, np.empty(self.size, np.uint8))[self.part] = self.values
        del self.values

    def teardown(self, worker: Any) -> None:
        # Workers can share a process, and one that closes must not take the others' data.
        if worker.status.name != "closing":
            _received.pop(self.shipment, None)


@contextmanager
def ship(client: Client, shared: Any) -> Iterator[Shipment]:
    """Put the data on all workers, present and future, until the block ends."""
    shipment = f"gista-{uuid4().hex}"
    arrays: list[Any] = []
    header = cloudpickle.dumps(shared, protocol=5, buffer_callback=arrays.append)
    with ExitStack() as stack:
        for index, raw in enumerate([header, *(array.raw() for array in arrays)]):
            buffer = np.frombuffer(raw, np.uint8)
            for start in range(0, len(buffer) or 1, _PARCEL_BYTES):
                name = f"{shipment}-{index}-{start}"
                stack.callback(_recall, client, name)
                parcel = _Parcel(shipment, index, buffer, slice(start, start + _PARCEL_BYTES))
                with suppress(OSError):  # a worker died; its successor gets the parcel on arrival
                    client.register_plugin(parcel, name=name)
        yield Shipment(shipment, shared)


def task_bytes(client: Client, data_bytes: int) -> float:
    """Return the memory that a task can count on, whichever worker runs it."""
    workers = client.scheduler_info(n_workers=-1)["workers"]  # some versions list five by default
    shares = [
        (_USABLE_MEMORY * worker["memory_limit"] - data_bytes) / worker["nthreads"]
        for worker in workers.values()
        if worker["memory_limit"]
    ]
    return min(shares, default=inf)


def _recall(client: Client, name: str) -> None:
    # A worker that died or never got the parcel must not cost the caller a finished result.
    with suppress(OSError, KeyError, ValueError):
        client.unregister_worker_plugin(name)

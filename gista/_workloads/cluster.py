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

import numpy as np
from distributed import Client, WorkerPlugin

from .team import Arrays

_PARCEL_BYTES = 1 << 26  # a plugin travels as one message, and those have a size limit
_USABLE_MEMORY = 0.7  # Dask pauses a worker at 80% of its limit

_received: dict[str, Arrays] = {}


class Shipment:
    """Stands for the data in a task, and pickles as its name alone."""

    def __init__(self, name: str, arrays: Arrays | None = None) -> None:
        self._name = name
        self._arrays = arrays

    def __reduce__(self) -> tuple[type[Shipment], tuple[str]]:
        return Shipment, (self._name,)

    def __call__(self) -> Arrays:
        # joblib runs tasks in the calling process once the cluster is down to one thread.
        return self._arrays or _received[self._name]


class _Parcel(WorkerPlugin):
    """Some columns of one array, which a worker copies into place."""

    def __init__(self, shipment: str, field: str, array: np.ndarray, part: slice) -> None:
        self.shipment, self.field, self.shape, self.part = shipment, field, array.shape, part
        self.values = array[..., part]

    def setup(self, worker: Any) -> None:
        arrays = _received.setdefault(self.shipment, {})
        array = arrays.setdefault(self.field, np.empty(self.shape, self.values.dtype))
        array[..., self.part] = self.values
        del self.values

    def teardown(self, worker: Any) -> None:
        # Workers can share a process, and one that closes must not take the others' data.
        if worker.status.name != "closing":
            _received.pop(self.shipment, None)


@contextmanager
def ship(client: Client, arrays: Arrays) -> Iterator[Shipment]:
    """Put the data on all workers, present and future, until the block ends."""
    shipment = f"gista-{uuid4().hex}"
    with ExitStack() as stack:
        for field, array in arrays.items():
            width = max(_PARCEL_BYTES // array[..., 0].nbytes, 1)
            for start in range(0, array.shape[-1], width):
                name = f"{shipment}-{field}-{start}"
                stack.callback(_recall, client, name)
                parcel = _Parcel(shipment, field, array, slice(start, start + width))
                with suppress(OSError):  # a worker died; its successor gets the parcel on arrival
                    client.register_plugin(parcel, name=name)
        yield Shipment(shipment, arrays)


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

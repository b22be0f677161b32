"""This module connects to a scheduler, and tells the user whenever it has to wait for one.

The executor always has a dask client of its own. Closing that releases all of a run's tasks and none of the user's.
"""

import asyncio
import json
import operator
import os
import pkgutil
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import dask.config
from dask.task_spec import Task as Call
from distributed import Client, Security
from distributed.comm.addressing import get_address_host_port, parse_address
from distributed.comm.core import FatalCommClosedError, connect

from relstudy.errors import RunError, UsageError
from relstudy.executors.base import OwnCluster
from relstudy.executors.waiting import Timeouts, Wait
from relstudy.executors.worker import result_of

T = TypeVar("T")
_TLS_REMEDY = "Set ca-file, client.cert and client.key under distributed.comm.tls in dask's configuration."


@dataclass(frozen=True)
class Target:
    """A target locates a scheduler by its address, or by a file whose address changes when the scheduler restarts."""

    place: str | Path
    security: Any
    own: OwnCluster | None = None
    local: bool = False

    @classmethod
    def named(cls, text: str) -> "Target":
        is_file = "://" not in text and (text.endswith(".json") or os.sep in text or os.path.isfile(text))
        try:
            security = Security()
            security.get_connection_args("client")
        except (OSError, ValueError) as error:
            raise UsageError(f"dask's TLS settings cannot be used: {error}. {_TLS_REMEDY}") from None
        return cls(Path(text).expanduser().absolute() if is_file else _checked(text), security)

    @classmethod
    def of_client(cls, client: Any) -> "Target":
        if not isinstance(client, Client):
            raise UsageError(f"client must be a distributed.Client, got {type(client).__name__}. Use Client(cluster).")
        if client.scheduler is None:
            raise UsageError("The dask client is closed. Connect a new one.")
        file = client.scheduler_file
        return cls(Path(file) if file else str(client.scheduler.address), client.security)

    @classmethod
    def of_local(cls, file: Path, own: OwnCluster) -> "Target":
        no_tls = dict.fromkeys(("tls_ca_file", "tls_client_cert", "tls_client_key"))
        return cls(file, Security(require_encryption=False, **no_tls), own, local=True)

    def __str__(self) -> str:
        if self.local:
            return "the local scheduler"
        return f"the scheduler {'named in' if isinstance(self.place, Path) else 'at'} {self.place}"

    def address(self) -> str:
        if self.own:
            self.own.check()
        if not isinstance(self.place, Path):
            return self.place
        try:
            return _checked(json.loads(self.place.read_bytes())["address"])
        except (ValueError, KeyError, TypeError):  # it may be half written, so this is worth another try
            raise OSError("the file is not a dask scheduler file") from None


def _checked(address: str) -> str:
    with suppress(ValueError, NotImplementedError):
        host, port = get_address_host_port(address)
        if host and 0 < port < 65536:
            return address
    raise UsageError(f"{address!r} is not a scheduler's address or file. Write it like tcp://127.0.0.1:8786.")


class Connection:
    """A connection holds one dask client at a time. Its methods raise `OSError` when the other side has gone."""

    def __init__(self, target: Target, timeouts: Timeouts, notify: Callable[[str], None]) -> None:
        self.ready = asyncio.Event()
        self._target, self._timeouts, self._notify = target, timeouts, notify
        self._client: Any = None
        self._last_error = ""
        self._awaited: dict[str, str] = {}  # by key, the worker from which the result is being fetched, if any

    async def open(self) -> None:
        await self._with_timeout(self._connect())
        # An adaptive cluster starts no worker until it sees a task.
        self._wake = self._client.submit(int, pure=False)
        self._last_error = ""
        self.ready.set()

    async def _connect(self) -> None:
        probe_timeout = 1.0
        while True:
            try:
                address = self._target.address()
                await self._probe(address, probe_timeout)
                timeout = min(self._timeouts.scheduler, 3600)
                options = {"asynchronous": True, "set_as_default": False, "direct_to_workers": False}
                self._client = Client(address, security=self._target.security, timeout=timeout, **options)
                await self._client
                return
            except FileNotFoundError:
                self._last_error = "the file does not exist"
            except OSError as error:
                self._last_error = str(error.__cause__ or error).rpartition(">: ")[2]
                probe_timeout = min(probe_timeout + 0.5, 10)
                await self.close()
            except RunError:
                raise
            except Exception as error:
                raise RunError(
                    f"The answer from {self._target} makes no sense ({error!r:.200}). Check that the port is the "
                    "scheduler's, not a worker's or the dashboard's, and that it has this version of dask."
                ) from None
            await asyncio.sleep(0.02 if self._target.local else 0.3)

    async def _probe(self, address: str, timeout: float) -> None:
        """Tries the address only briefly, so that a scheduler file is soon read again."""
        arguments = self._target.security.get_connection_args("client")
        if parse_address(address)[0] == "tls" and not arguments.get("ssl_context"):
            raise RunError(f"{address} needs a certificate, and this client has none. {_TLS_REMEDY}")
        try:
            comm = await connect(address, timeout=timeout, **arguments)
        except FatalCommClosedError as error:
            raise RunError(f"The TLS handshake with {address} failed: {error.__cause__}. {_TLS_REMEDY}") from None
        except RuntimeError as error:  # dask's configuration requires encryption
            raise UsageError(f"{address} cannot be used: {error}. Use a tls:// address.") from None
        await comm.close()

    async def _with_timeout(self, work: Awaitable[T]) -> T:
        wait = Wait(str(self._target), self._timeouts.scheduler, self._timeouts.unannounced, self._notify)
        task = asyncio.ensure_future(work)
        try:
            while not self.ready.is_set() or self._client.status == "running":
                if (await asyncio.wait([task], timeout=0.2))[0]:
                    return task.result()
                if wait.is_over():
                    raise RunError(self._no_answer())
            raise ConnectionError("the scheduler closed the connection")
        finally:
            task.cancel()

    def _no_answer(self) -> str:
        cause = f" ({self._last_error})" if self._last_error else ""
        tls = "that it accepts this client's certificate, " if "tls://" in str(self._target.place) else ""
        return (
            f"No answer from {self._target} for {self._timeouts.scheduler:g} s{cause}. Check the address, {tls}and "
            "that the scheduler is running; then run again to resume. RELSTUDY_SCHEDULER_TIMEOUT sets the wait."
        )

    async def workers(self) -> tuple[dict[str, Any], dict[str, list[str]]]:
        """Returns by address what the scheduler knows of each worker, and the keys that this run awaits from it."""
        if self._target.own:
            self._target.own.check()
        # An asynchronous client's `scheduler_info` is a stale copy.
        asking = asyncio.gather(self._client.scheduler.identity(n_workers=-1), self._client.processing())
        identity, processing = await self._with_timeout(asking)
        held = {address: [key for key in keys if key in self._awaited] for address, keys in processing.items()}
        for key, address in self._awaited.items():
            held.setdefault(address, []).append(key)
        return identity["workers"], held

    async def call(self, worker: str, function: Callable[..., T], *arguments: Any) -> T:
        """Calls a function on a worker at once, beside whatever task it runs."""
        return cast(T, (await self._client.run(function, *arguments, workers=[worker]))[worker])

    async def compute(
        self, key: str, workers: list[str] | None, priority: int, function: Callable[..., T], *arguments: Any
    ) -> tuple[str, T]:
        """Runs a dask task, and returns its worker and its result. Cancelling this cancels the task."""
        # The function goes by name, so that the scheduler, which unpickles every task, does not need relstudy.
        by_name = Call(None, pkgutil.resolve_name, f"{function.__module__}:{function.__name__}")
        if self._client.status != "running":
            raise ConnectionError("the scheduler closed the connection")
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            future = self._client.submit(
                operator.call, by_name, *arguments, key=key, workers=workers, priority=priority
            )
        try:
            while True:
                self._awaited[key] = ""
                if (error := await future.exception()) or future.cancelled():
                    raise error or ConnectionError("the scheduler dropped the task")
                # `Client.gather` batches its requests, so one frozen worker would hold up the results of all.
                for worker in (await self._client.who_has([future]))[key]:
                    self._awaited[key] = worker
                    with suppress(OSError, KeyError):  # dask moves or recomputes the result of a worker that leaves
                        return worker, await self.call(worker, result_of, key)
                await asyncio.sleep(0.2)
        finally:
            del self._awaited[key]
            future.release()

    async def close(self) -> None:
        patience = 2 if self.ready.is_set() and self._client.status == "running" else 0.2
        self.ready.clear()
        if self._client:
            with suppress(Exception):
                await self._client.close(timeout=patience)

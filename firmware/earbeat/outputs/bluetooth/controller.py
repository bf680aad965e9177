"""Holds a Bluetooth controller on a thread of its own: notices when it goes, and takes it up when it returns."""

import asyncio
import contextlib
import errno
import os
import pkgutil
import threading
from collections.abc import Callable, Coroutine

import bumble.transport
from bumble.device import Device
from bumble.hci import HCI_Read_Local_Version_Information_Command
from bumble.transport import open_transport
from bumble.transport.common import Transport

from earbeat.daemon.background import background
from earbeat.daemon.loop import Daemon
from earbeat.errors import SettingsError
from earbeat.outputs.bluetooth.identity import address_of, advertised_name

ANSWER_S = 5
"""A controller answers within milliseconds. This leaves room for a processor that is busy."""
_PROBE_EVERY_S = 1
_RETRY_S = 3
_SET_UP = "`earbeat deploy` sets this up for the service"
_ADVICE = {  # the kernel's answers to a request for a controller's user channel
    os.strerror(errno.ENODEV): "there is no such controller",
    os.strerror(errno.EPERM): f"opening a controller takes CAP_NET_ADMIN; {_SET_UP}",
    os.strerror(errno.EBUSY): f"BlueZ has the controller; {_SET_UP}",
    "Operation not possible due to RF-kill": f"run `rfkill unblock bluetooth`; {_SET_UP}",
}

Work = Callable[[Device, threading.Event], Coroutine[None, None, None]]
"""Uses a device that is powered on, until the event is set."""


def require_known_transport(name: str) -> None:
    """Refuses a name of a kind that bumble does not have, without opening anything."""
    # bumble has a module for each kind, except that one module serves both ends of a Unix socket.
    kinds = {module.name.replace("_", "-") for module in pkgutil.iter_modules(bumble.transport.__path__)}
    if name.partition(":")[0] not in kinds | {"unix-client", "unix-server"}:
        raise SettingsError(f"the transport {name!r} is of no known kind")


async def _watch(device: Device, transport: Transport) -> None:
    """Returns once the controller is gone. It has to be asked, because `hci-socket` never reports the loss."""
    with contextlib.suppress(Exception):  # each of bumble's transports raises its own kinds
        while not transport.source.terminated.done():
            await asyncio.wait_for(device.host.send_command(HCI_Read_Local_Version_Information_Command()), ANSWER_S)
            await asyncio.sleep(_PROBE_EVERY_S)


async def _hold(transport_name: str, rig_name: str, work: Work, stopping: threading.Event) -> None:
    async with await asyncio.wait_for(open_transport(transport_name), ANSWER_S) as transport:
        device = Device.with_hci(advertised_name(rig_name), address_of(rig_name), transport.source, transport.sink)
        await asyncio.wait_for(device.power_on(), ANSWER_S)
        working, watching = asyncio.create_task(work(device, stopping)), asyncio.create_task(_watch(device, transport))
        done, pending = await asyncio.wait([working, watching], return_when=asyncio.FIRST_COMPLETED)
        for task in pending:
            task.cancel()
        await asyncio.gather(working, watching, return_exceptions=True)
        if watching in done:
            raise ConnectionError("the controller went away")
        working.result()


def keep_controller(
    daemon: Daemon, part: str, transport: str, rig_name: str, work: Work
) -> contextlib.AbstractContextManager[None]:
    """Does `work` on a bumble transport, as the device `rig_name`. A failure is a fault of `part`, and is retried."""

    def retry(stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                asyncio.run(_hold(transport, rig_name, work, stopping))
            except (Exception, asyncio.CancelledError) as error:  # bumble cancels what waits on a lost connection
                advice = _ADVICE.get(error.strerror or "") if isinstance(error, OSError) else None
                daemon.report(part, f"{transport}: {advice or str(error) or 'no answer'}")
                stopping.wait(_RETRY_S)

    return background(daemon, part, retry)

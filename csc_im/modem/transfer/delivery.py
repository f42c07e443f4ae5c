"""Write the files that a listener receives. A damaged file never takes the name that was asked for."""

import contextlib
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ...iq import pipes
from ...support.interrupts import until_interrupted
from ...support.notices import notify
from ...support.writing import check_writable, numbered_names, replacing
from ..receiver.listening import Listener
from ..receiver.receiver import Packet
from .inbox import Inbox
from .reassembly import CHUNK, Quality, Transfer

# A file gets this name if the user gave none and it is not a text.
_UNNAMED = Path("received.bin")
# A text of up to this many bytes is shown instead of being written.
_LONGEST_TEXT = 1 << 16


class Delivery(NamedTuple):
    """A delivery describes one file, as far as it arrived."""

    whole: bool
    wanted: Path  # The file gets this name if it is whole.
    path: Path | None  # This file was written, if any was.
    size: int  # This counts the bytes that were delivered.
    packets: int  # This is 0 if no header could be read.
    lost: tuple[int, ...]
    quality: Quality
    repaired: int = 0  # This many packets were rebuilt from repair packets.
    spare: int = 0  # This many repair packets arrived but were too few to use.
    text: str | None = None  # This is the content, if it is to be shown and was not written.


def _partial(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


def _is_free(path: Path) -> bool:
    return not os.path.lexists(path) and not os.path.lexists(_partial(path))


def _as_text(transfer: Transfer) -> str | None:
    """Return a whole file as text if it is safe to show: short UTF-8 without a terminal's control codes."""
    with contextlib.suppress(UnicodeDecodeError):
        if transfer.whole and transfer.size <= _LONGEST_TEXT:
            text = b"".join(transfer.chunks(transfer.size)).decode()
            if not re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", text.replace("\r\n", "\n")):
                return text
    return None


def check_destination(out: Path | None, follow: bool) -> None:
    """Refuse, before waiting for any sample, a place that could not take a file."""
    if out is None:
        return
    if out.is_dir():
        raise ValueError(f"cannot write {out}: it is not a regular file; give a file's name")
    if not pipes.is_pipe(out):
        check_writable(next(filter(_is_free, numbered_names(out))) if follow else out)
    elif str(out) == pipes.STANDARD:
        with pipes.opened(out, writing=True):  # Opening it refuses a terminal.
            pass


def _nonzero_bytes(chunks: Iterable[bytes]) -> int:
    return sum(len(chunk) - chunk.count(0) for chunk in chunks)


def _keep_if_fuller(partial: Path, transfer: Transfer) -> None:
    """Move an earlier attempt's partial file aside if it holds more, since a live stream cannot be heard again."""
    if not partial.is_file():
        return
    with partial.open("rb") as file:
        earlier = _nonzero_bytes(iter(lambda: file.read(CHUNK), b""))
    if earlier > _nonzero_bytes(transfer.chunks(transfer.size)):
        numbered = (partial.with_name(f"{partial.name}.{number}") for number in itertools.count(1))
        aside = next(name for name in numbered if not os.path.lexists(name))
        partial.rename(aside)
        notify("partial_kept", f"The earlier {partial} holds more, and is kept as {aside}.")


class Courier:
    """A courier writes a listener's files to ``out``, which may be a pipe.

    With ``follow``, files get the first free names among ``out``, ``out-2``, ``out-3`` and so on. Otherwise one file
    is delivered, and a live stream is left as soon as that is whole. Without an ``out``, a text is only handed back,
    and any other file gets a free name.
    """

    def __init__(self, listener: Listener, out: Path | None, follow: bool) -> None:
        self.listener, self.out, self.follow, self.shows_text = listener, out or _UNNAMED, follow, out is None
        self.pipe: BinaryIO | None = None
        self.names = filter(_is_free, numbered_names(self.out)) if follow or not out else iter([out])
        self.latest: Packet | None = None
        self.transfer: Transfer | None = None  # The latest readable header belongs to this file.

    def deliveries(self, progress: Callable[[], None]) -> Iterator[Delivery]:
        """Yield each file once it is written. After Ctrl-C, what had arrived is still delivered."""
        with contextlib.ExitStack() as stack:
            inbox = stack.enter_context(contextlib.closing(Inbox()))
            if pipes.is_pipe(self.out):
                self.pipe = stack.enter_context(pipes.opened(self.out, writing=True))
            with until_interrupted(self.listener.stop):
                yield from self._listen(inbox, progress)
            if self.follow:
                yield from map(self._write, inbox.transfers.values())
            elif best := inbox.choose():
                yield self._write(best)
            if not inbox.files_seen and inbox.unreadable.count:
                yield Delivery(False, self.out, None, 0, 0, (), inbox.unreadable.quality())

    def _listen(self, inbox: Inbox, progress: Callable[[], None]) -> Iterator[Delivery]:
        for packet in self.listener.packets(progress):
            transfer = inbox.add(packet)
            self.latest, self.transfer = packet, transfer or self.transfer
            if transfer and transfer.whole and self.follow:
                delivery = self._write(transfer)
                inbox.take(transfer)
                yield delivery
            elif transfer and transfer.whole and self.listener.is_live:
                return

    def _write(self, transfer: Transfer) -> Delivery:
        wanted, size = self.out, transfer.size
        path, text = wanted, _as_text(transfer) if self.shows_text else None
        # A pipe's reader could not tell a gap's zeros from data, nor where a damaged file ends and the next begins.
        if self.pipe:
            size = transfer.unbroken_size if transfer.whole or not self.follow else 0
            for chunk in transfer.chunks(size):
                pipes.write_all(self.pipe, chunk)
        elif text is None:
            wanted = next(self.names)
            path = wanted if transfer.whole else _partial(wanted)
            if size and not transfer.whole:
                _keep_if_fuller(path, transfer)
            if transfer.whole or size:
                with replacing(path) as draft, draft.open("wb") as file:
                    file.writelines(transfer.chunks(size))
        written = path if text is None and (transfer.whole or size) else None
        return Delivery(
            transfer.whole,
            wanted,
            written,
            size,
            transfer.packets,
            transfer.lost,
            transfer.meter.quality(),
            transfer.repaired,
            transfer.spare,
            text,
        )

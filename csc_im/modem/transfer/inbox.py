"""Sort a stream of packets into the files that they belong to."""

import collections
import math

from ...support.notices import notify
from ..receiver.receiver import Packet
from .reassembly import RECENT, Key, QualityMeter, Transfer

# At most this many unfinished files are kept. The one with the fewest packets makes room for a new one.
_MOST_FILES = 16


class Inbox:
    """An inbox holds one transfer for each file, so that repeats of a file fill each other's gaps."""

    def __init__(self) -> None:
        self.transfers: dict[Key, Transfer] = {}
        self.unreadable = QualityMeter()  # This measures the packets whose header could not be read.
        self.files_seen = 0
        self.taken: collections.deque[Key] = collections.deque(maxlen=RECENT)

    def add(self, packet: Packet) -> Transfer | None:
        """Add a packet and return its transfer, or None if its header is unreadable or its file was delivered."""
        if packet.packets is None or packet.packet_bytes is None or packet.file_crc is None:
            self.unreadable.add(packet)
            return None
        key = packet.packets, packet.packet_bytes, packet.file_crc
        if key not in self.transfers:
            if key in self.taken:
                return None
            if len(self.transfers) == _MOST_FILES:
                self._drop(min(reversed(self.transfers.values()), key=self._merit))
            self.transfers[key] = Transfer(key)
            self.files_seen += 1
        self.transfers[key].add(packet)
        return self.transfers[key]

    @staticmethod
    def _merit(transfer: Transfer) -> float:
        return math.inf if transfer.whole else transfer.count

    def choose(self) -> Transfer | None:
        """Return the first file that is whole, or else the one with the most packets."""
        if self.files_seen > 1:
            notify(
                "several_files",
                f"There are {self.files_seen} different transmissions; only one is returned. rx --follow "
                "writes them all.",
            )
        return max(self.transfers.values(), key=self._merit, default=None)

    def take(self, transfer: Transfer) -> None:
        """Forget a file that has been delivered, and ignore its repeats from now on."""
        self.taken.append(transfer.key)
        self._drop(transfer)

    def _drop(self, transfer: Transfer) -> None:
        self.transfers.pop(transfer.key).close()

    def close(self) -> None:
        for transfer in list(self.transfers.values()):
            self._drop(transfer)

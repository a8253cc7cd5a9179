"""Many ranks writing one file, so that no page of it is written by two.

A network file system may send a whole page when a part of it was written, with whatever its cache holds for the rest.
Linux's NFS client does, and two nodes that shared a page would overwrite each other's bytes.
"""

import os

from mizzle.parallel.comm import Comm, traffic

PAGE = 1 << 16  # Bytes: the largest page in use, that of some Arm and POWER nodes, and a multiple of all others.

Fragment = tuple[int, bytes]  # A place in the file, and what belongs there.


class SharedFile:
    """A rank writes the pages that it fills whole. Parts of other pages go to the one rank that owns the page.

    `regions` are the (start, stop) in bytes of all that the ranks write. Pages that reach outside them belong to the
    root, which writes the rest of the file.
    """

    def __init__(self, descriptor: int, comm: Comm, regions: list[tuple[int, int]]) -> None:
        self._descriptor, self._comm = descriptor, comm
        self._roots_pages = {edge // PAGE for region in regions for edge in region if edge % PAGE}
        self._outgoing: list[list[Fragment]] = [[] for _ in range(comm.size)]
        self.waiting_bytes = 0

    def _write_here(self, at: int, data: memoryview) -> None:
        traffic["written"] += len(data)
        while data:
            written = os.pwrite(self._descriptor, data, at)
            at, data = at + written, data[written:]

    def write(self, at: int, data: memoryview) -> None:
        """Not collective. Some of it may wait for `exchange`."""
        if self._comm.size == 1:
            self._write_here(at, data)
            return
        while data:
            page, within = divmod(at, PAGE)
            if within == 0 and len(data) >= PAGE:
                length = len(data) // PAGE * PAGE
                self._write_here(at, data[:length])
            else:
                length = min(len(data), PAGE - within)
                owner = 0 if page in self._roots_pages else page % self._comm.size
                self._outgoing[owner].append((at, bytes(data[:length])))
                self.waiting_bytes += length
            at, data = at + length, data[length:]

    def exchange(self) -> list[Fragment]:
        """Collective. Returns the fragments of this rank's pages, for `write_fragments`."""
        arrived = self._comm.all_to_all(self._outgoing)
        self._outgoing, self.waiting_bytes = [[] for _ in range(self._comm.size)], 0
        return sorted(fragment for fragments in arrived for fragment in fragments)

    def write_fragments(self, fragments: list[Fragment]) -> None:
        """Not collective. Neighbours are joined into one write."""
        start, joined = 0, bytearray()
        for at, data in fragments:
            if at != start + len(joined):
                self._write_here(start, memoryview(joined))
                start, joined = at, bytearray()
            joined += data
        self._write_here(start, memoryview(joined))

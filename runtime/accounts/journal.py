"""A shard's journal: one packed entry for each transmission and each delivery.

Writing an entry touches nothing of the agent's own, which is what makes it cheap. The ledger, the
digest and the trace are all made from the entries, some thousands at a time.
"""

import numpy as np

# What an entry is of, and what its `extra` then holds:
DELIVERY = 0  # the checksum of the payload, and of the sender's name if that is forged
TRANSMISSION = 1  # its copies
MORE_COPIES = 2  # those of the last transmission that it did not count
PART_SENT = 3  # nothing: the battery gave out, and `cost` is what was left in it
PART_RECEIVED = 4  # the same
FRAMES = 5  # how many a radio has put on the air

ENTRY = np.dtype(
    [
        ("time", "<i8"),
        ("cost", "<f8"),
        ("rank", "<u4"),
        ("peer", "<u4"),  # the index of the sender of a delivery, or else of the addressee
        ("serial", "<u4"),
        ("kind", "<u4"),
        ("size", "<u4"),  # of the payload
        ("extra", "<u4"),
        ("what", "<u4"),
    ]
)

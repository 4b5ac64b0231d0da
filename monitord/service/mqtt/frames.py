"""Splits the bytes from a broker into PUBLISH packets, and everything else."""

Message = tuple[int, int, bytes, bytes, float]
"""Packet id (0 at QoS 0), flags, topic, payload, arrival. A plain tuple: there are millions."""

RETAINED = 0x01
RESENT = 0x08
_QOS = 0x06
_PUBLISH = 3
_LARGEST_HEADER = 2**17  # a topic of 65,535 bytes, and as much again for properties


class Frames:
    def __init__(self, *, version_5: bool, max_payload: int) -> None:
        self._version_5 = version_5
        self.max_payload = max_payload
        self._rest = b""
        self._to_skip = 0

    def feed(self, data: bytes, now: float) -> tuple[list[Message], bytes]:
        """The messages that `data` completes, and the other complete packets, untouched.

        A huge message is cut off, still over `max_payload`, and the rest of it is never held.
        """
        if self._to_skip:
            data, self._to_skip = data[self._to_skip :], max(0, self._to_skip - len(data))
        data = self._rest + data
        messages: list[Message] = []
        others = []
        at, size, largest = 0, len(data), self.max_payload + _LARGEST_HEADER
        while at + 1 < size:
            head, length, body = data[at], data[at + 1], at + 2
            if length > 127:
                length, body = _varint(data, at + 1)
            end = body + (length if length < largest else largest)
            if end > size:
                break
            if head >> 4 == _PUBLISH:
                start = body + 2 + (data[body] << 8 | data[body + 1])
                topic, packet_id = data[body + 2 : start], 0
                if head & _QOS:
                    packet_id = data[start] << 8 | data[start + 1]
                    start += 2
                if self._version_5:
                    start = sum(_varint(data, start)) if data[start] else start + 1
                messages.append((packet_id, head, topic, data[start:end], now))
            else:
                others.append(data[at:end])
            at = body + length
        self._rest, self._to_skip = data[at:], self._to_skip + max(0, at - size)
        return messages, b"".join(others)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """The number, and the position after it; that is past the end if the number is incomplete."""
    number = 0
    for place, byte in enumerate(data[at : at + 4]):
        number |= (byte & 127) << 7 * place
        if byte < 128:
            return number, at + place + 1
    if len(data) >= at + 4:
        raise ValueError("the peer does not speak MQTT")
    return 0, len(data) + 1


def acknowledgements(messages: list[Message]) -> bytes:
    """One PUBACK for each QoS 1 message, in order. The short form is valid in both versions."""
    return b"".join([(0x40020000 | message[0]).to_bytes(4) for message in messages if message[0]])

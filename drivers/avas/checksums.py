"""The checksums that guard a CAN frame."""

from functools import reduce
from operator import xor

from crccheck.crc import Crc

from .config import Checksum


def checksum(rule: Checksum, data: bytes, counter: int) -> int:
    covered = bytes([*rule.data_id, *data, *rule.data_ids[counter : counter + 1]])
    default = 0xFF if rule.kind == "crc8" else 0
    initial, final_xor = (default if value is None else value for value in (rule.initial, rule.final_xor))
    if rule.kind == "crc8":
        return Crc(8, rule.polynomial, initial, xor_output=final_xor).calc(covered)
    total = reduce(xor, covered, initial) if rule.kind == "xor" else sum(covered, initial)
    while rule.carry and total > 0xFF:
        total = (total & 0xFF) + (total >> 8)
    return (total & 0xFF) ^ final_xor

"""Compiled scans of genotype text and of BCF genotypes. They test 64 bytes at a time and emit only the carriers.

Each emits events: (sample, ALT allele number, copies), or allele MISSING for a sample without a call.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from cbmat_cli.compiled import inlined, intrinsic, kernel

MISSING = 0
OK, BAD_CALL, UNKNOWN_ALLELE, POLYPLOID, BAD_DOSAGE = range(5)
_TAB, _NEWLINE, _RETURN, _COLON, _COMMA, _DOT, _SLASH, _BAR, _ZERO, _MINUS, _PLUS, _E = b"\t\n\r:,./|0-+e"
_ONE = np.uint64(1)


@intrinsic
def _matches(typing: Any, data: Any, at: Any, byte: Any) -> Any:
    """Bit k is set where data[at + k] == byte, for k below 64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), 64)
        start = builder.gep(context.make_array(data)(context, builder, arguments[0]).data, [arguments[1]])
        values = builder.load(builder.bitcast(start, vector.as_pointer()), align=1)
        first = builder.insert_element(ir.Constant(vector, None), arguments[2], ir.Constant(ir.IntType(32), 0))
        wanted = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), 64), None))
        return builder.bitcast(builder.icmp_unsigned("==", values, wanted), ir.IntType(64))

    return types.uint64(data, types.int64, types.uint8), generate


@intrinsic
def _count_bits(typing: Any, bits: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def _first_bit(typing: Any, bits: Any) -> Any:
    never_zero = ir.Constant(ir.IntType(1), 1)
    return types.int64(types.uint64), lambda context, builder, signature, own: builder.cttz(own[0], never_zero)


@inlined
def _wide(value: Any) -> Any:
    return np.int64(value)


@inlined
def _digit(byte: Any) -> Any:
    return np.int64(byte) - _ZERO


@inlined
def _lowest(count: int) -> np.uint64:
    return ~np.uint64(0) if count >= 64 else (_ONE << np.uint64(count)) - _ONE


@kernel
def line_break(data: np.ndarray, from_end: bool) -> int:
    """Just past the first or the last newline; 0 if there is none."""
    blocks = (len(data) + 63) // 64
    for block in range(blocks):
        at = 64 * (blocks - 1 - block if from_end else block)
        bits = _matches(data, at, _NEWLINE) & _lowest(len(data) - at)
        if bits:
            while from_end and bits & (bits - _ONE):
                bits &= bits - _ONE
            return at + _first_bit(bits) + 1
    return 0


@kernel
def find_lines(data: np.ndarray) -> np.ndarray:
    """For each line: its start, its ninth tab, its end less trailing white space, and its number of columns."""
    lines, count, start = np.empty((256, 4), np.int64), 0, 0
    while start < len(data):
        at, tabs = start, 0
        while True:
            stops = _matches(data, at, _NEWLINE) | ~_lowest(len(data) - at)
            if stops:
                end = at + _first_bit(stops)
                tabs += _count_bits(_matches(data, at, _TAB) & _lowest(end - at))
                break
            tabs += _count_bits(_matches(data, at, _TAB))
            at += 64
        following = end + 1
        while end > start and (data[end - 1] == _RETURN or data[end - 1] == _TAB or data[end - 1] == 32):
            end -= 1
            tabs -= data[end] == _TAB
        ninth, seen = start, 0
        while ninth < end:
            seen += data[ninth] == _TAB
            if seen == 9:
                break
            ninth += 1
        if count == len(lines):
            lines = np.concatenate((lines, lines))
        lines[count, 0], lines[count, 1], lines[count, 2], lines[count, 3] = start, ninth, end, tabs + 1
        count, start = count + 1, following
    return lines[:count]


@inlined
def _emit(events: np.ndarray, count: int, sample: int, allele: int, copies: float) -> int:
    events[count, 0], events[count, 1], events[count, 2] = sample, allele, copies
    return count + 1


@inlined
def _emit_call(
    events: np.ndarray, count: int, sample: int, first: int, second: int, hemizygous: bool, halves: np.ndarray
) -> int:
    """A negative allele is ".". A half call is missing, except that some programs write a male's X that way."""
    if min(first, second) < 0 <= max(first, second):
        halves[int(hemizygous)] += 1
        first = second = max(first, second) if hemizygous else -1
    if first < 0:
        return _emit(events, count, sample, MISSING, 0.0)
    if first > 0:
        count = _emit(events, count, sample, first, 2.0 if first == second else 1.0)
    if second > 0 and second != first:
        count = _emit(events, count, sample, second, 1.0)
    return count


@kernel
def _text_allele(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    """An allele number (-1 for ".", -2 for anything else), and where it ends."""
    if at < end and data[at] == _DOT:
        return -1, at + 1
    start, allele = at, 0
    while at < end and at < start + 6 and _ZERO <= data[at] <= _ZERO + 9:
        allele, at = 10 * allele + _digit(data[at]), at + 1
    return (allele if at > start else -2), at


@kernel
def _is_haploid(data: np.ndarray, at: int, end: int, hemizygous: bool) -> bool:
    first, at = _text_allele(data, at, end)
    if data[at] != _SLASH and data[at] != _BAR:
        return first >= 0
    return hemizygous and (first < 0) != (_text_allele(data, at + 1, end)[0] < 0)


@kernel
def _text_number(data: np.ndarray, at: int, end: int) -> tuple[float, int]:
    """A decimal number (-1 for ".", -2 for anything else), and where it ends."""
    value, scale, digits, after_point = 0.0, 1.0, 0, False
    while at < end and (_ZERO <= data[at] <= _ZERO + 9 or (data[at] == _DOT and not after_point)):
        if data[at] == _DOT:
            after_point = True
        else:
            value, digits, scale = (
                10 * value + _digit(data[at]),
                digits + 1,
                scale * (10 if after_point else 1),
            )
        at += 1
    if digits == 0:
        return (-1.0 if after_point else -2.0), at
    if at + 1 < end and data[at] | 32 == _E:
        sign = data[at + 1]
        exponent, at = _text_allele(data, at + 2 if sign in (_MINUS, _PLUS) else at + 1, end)
        if exponent < 0:
            return -2.0, at
        scale *= 10.0 ** (exponent if sign == _MINUS else -exponent)
    return np.float64(np.float32(value / scale)), at  # as a BCF would hold it


@kernel
def text_events(
    data: np.ndarray, records: np.ndarray, numbers: np.ndarray, female: np.ndarray, halves: np.ndarray
) -> tuple[Any, ...]:
    """`records` rows: is on X, the ALT count, the tab before the cells, their end, the sub-fields of GT and DS.

    Returns the events, each record's bounds among them, and a problem with its record and column.
    `halves` counts the half calls that were read as missing, and as haploid.
    """
    events, bounds, count = np.empty((len(data) // 2 + 2, 3), np.float32), np.zeros(len(records) + 1, np.int64), 0
    for record in range(len(records)):
        on_x, n_alts, block, end, gt_field, ds_field = records[record]
        field, cells_before = (ds_field if ds_field >= 0 else gt_field), 0
        while block < end:
            tabs = todo = _matches(data, block, _TAB) & _lowest(end - block)
            if field == 0 and ds_field < 0:
                plain = _matches(data, block + 1, _ZERO) & _matches(data, block + 3, _ZERO)
                plain &= _matches(data, block + 2, _SLASH) | _matches(data, block + 2, _BAR)
                todo &= ~(plain & (_matches(data, block + 4, _TAB) | _matches(data, block + 4, _COLON)))
            while todo:
                bit = _first_bit(todo)
                todo &= todo - _ONE
                column = cells_before + _count_bits(tabs & _lowest(bit))
                sample, cell = numbers[column], block + bit + 1
                if sample < 0:
                    continue
                at, colons = cell, 0
                while colons < field and at < end and data[at] != _TAB:
                    colons, at = colons + (data[at] == _COLON), at + 1
                problem = OK
                if colons < field:  # trailing sub-fields may be dropped
                    count = _emit(events, count, sample, MISSING, 0.0)
                    continue
                if ds_field < 0:
                    at += data[at] == _SLASH or data[at] == _BAR  # VCF 4.4 allows a leading phase mark
                    first, at = _text_allele(data, at, end)
                    second = first  # a haploid call counts as homozygous
                    if at < end and (data[at] == _SLASH or data[at] == _BAR):
                        second, at = _text_allele(data, at + 1, end)
                    if at < end and (data[at] == _SLASH or data[at] == _BAR):
                        problem = POLYPLOID
                    elif min(first, second) < -1 or (at < end and data[at] != _TAB and data[at] != _COLON):
                        problem = BAD_CALL
                    elif max(first, second) > n_alts:
                        problem = UNKNOWN_ALLELE
                    else:
                        count = _emit_call(
                            events, count, sample, first, second, on_x == 1 and not female[sample], halves
                        )
                else:
                    haploid = gt_field == 0 and _is_haploid(data, cell, end, on_x == 1 and not female[sample])
                    before = count
                    for allele in range(1, max(n_alts, 1) + 1):
                        copies, at = _text_number(data, at + (allele > 1), end)
                        if copies == -1:
                            count = _emit(events, before, sample, MISSING, 0.0)
                            break
                        more = at < end and data[at] == _COMMA
                        if not 0 <= copies <= 2.01 or more != (allele < n_alts) or not (
                            more or at >= end or data[at] == _TAB or data[at] == _COLON
                        ):  # fmt: skip
                            problem = BAD_DOSAGE
                            break
                        if copies > 0 and n_alts:
                            count = _emit(events, count, sample, allele, min(copies * (1 + haploid), 2.0))
                if problem != OK:
                    return events[:count], bounds, problem, record, column
            cells_before += _count_bits(tabs)
            block += 64
        bounds[record + 1] = count
    return events[:count], bounds, OK, 0, 0


@inlined
def _binary_allele(data: np.ndarray, at: int, size: int) -> int:
    """An allele number; -1 for "."; -2 for the padding after a shorter call."""
    value = 0
    for k in range(size):
        value |= _wide(data[at + k]) << (8 * k)
    sign = 1 << (8 * size - 1)
    return (value >> 1) - 1 if value < sign else (-1 if value == sign else -2)


@kernel
def binary_events(
    data: np.ndarray, records: np.ndarray, numbers: np.ndarray, female: np.ndarray, halves: np.ndarray
) -> tuple[Any, ...]:
    """`records` rows: is on X, the ALT count, where GT starts, the bytes of a value, the values a sample."""
    events, bounds, count = np.empty((len(data) + 2, 3), np.float32), np.zeros(len(records) + 1, np.int64), 0
    for record in range(len(records)):
        on_x, n_alts, start, size, width = records[record]
        stride, column = size * width, 0
        while column < len(numbers):
            at = start + column * stride
            if size == 1 and width == 2:
                other = ~(_matches(data, at, 2) | _matches(data, at, 3))  # REF, unphased or phased
                if not other:
                    column += 32
                    continue
                column += _first_bit(other) // 2
                at = start + column * stride
            if column < len(numbers) and numbers[column] >= 0:
                first = max(_binary_allele(data, at, size), -1)
                second = _binary_allele(data, at + size, size) if width > 1 else -2
                if width > 2 and _binary_allele(data, at + 2 * size, size) != -2:
                    return events[:count], bounds, POLYPLOID, record, column
                if max(first, second) > n_alts:
                    return events[:count], bounds, UNKNOWN_ALLELE, record, column
                sample, second = numbers[column], first if second == -2 else second
                count = _emit_call(events, count, sample, first, second, on_x == 1 and not female[sample], halves)
            column += 1
        bounds[record + 1] = count
    return events[:count], bounds, OK, 0, 0


@kernel
def group_events(events: np.ndarray, bounds: np.ndarray, n_alts: np.ndarray) -> tuple[Any, ...]:
    """Sorts each record's events by allele, MISSING first.

    Returns the samples, their copies, each group's bounds, and each group's total copies.
    """
    samples, copies = np.empty(len(events), np.int32), np.empty(len(events))
    starts = np.zeros(n_alts.sum() + len(n_alts) + 2, np.int64)
    totals = np.zeros(len(starts) - 2)
    for placing in (False, True):
        base = 0
        for record in range(len(n_alts)):
            for e in range(bounds[record], bounds[record + 1]):
                group = base + _wide(events[e, 1])
                if placing:
                    samples[starts[group + 1]], copies[starts[group + 1]] = events[e, 0], events[e, 2]
                    starts[group + 1] += 1
                    totals[group] += events[e, 2]
                else:
                    starts[group + 2] += 1
            base += n_alts[record] + 1
        if not placing:
            for group in range(1, len(starts)):
                starts[group] += starts[group - 1]
    return samples, copies, starts[:-1], totals

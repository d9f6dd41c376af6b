"""Twins of the kernels that count: the tables and the lists. Every term is positive."""

import numpy as np

from .jit import Ints1, Ints2, Reals1, Reals2, loop, positive_sum, twin

# A loop vectorises only if its indices cannot be negative, and so wrap around.
_index = np.uint64

Table = tuple[Reals1, Ints1, Ints1]
Binomial = tuple[int, Reals1, float]
States = tuple[Reals1, Ints1, Ints1]  # their chances, and what they leave of the quota and the room
Closing = tuple[Reals2, Reals2, Reals1]

_NEAR_FLOOR = 1 / 16  # of the states; the others that are left out have far smaller chances


@loop
def _ways(scores: Ints1, counts: Ints1, most: int) -> Table:
    """For c items up to `most`, ways[starts[c] + x] subsets have the sum least[c] + x."""
    size = 0
    for count in counts:
        size += count
    least, most, done = np.zeros(size + 1, np.int64), min(most, size), 0
    for group in range(len(counts)):
        for _ in range(counts[group]):
            least[done + 1] = least[done] + scores[group]
            done += 1
    starts = np.zeros(most + 2, np.int64)
    for c in range(most + 1):
        starts[c + 1] = starts[c] + least[size] - least[size - c] - least[c] + 1
    ways, done = np.zeros(starts[-1]), 0
    ways[0] = 1
    for group in range(len(counts)):
        count = counts[group]
        # Only up to half the items so far are counted. The other rows mirror those.
        wanted = min(most, (done + count) // 2)
        _mirror(ways, starts, least, done, min(wanted, done))
        for c in range(wanted * (count > 0), 0, -1):
            choices = float(count)
            for new in range(1, min(count, c) + 1):
                old = c - new
                if old <= done:
                    source = _index(starts[old])
                    target = _index(starts[c] + least[old] + new * scores[group] - least[c])
                    for x in range(_index(least[done] - least[done - old] - least[old] + 1)):
                        ways[target + x] += choices * ways[source + x]
                choices = choices * (count - new) / (new + 1)
        done += count
    _mirror(ways, starts, least, size, most)
    return ways, starts, least


@loop
def _mirror(ways: Reals1, starts: Ints1, least: Ints1, size: int, most: int) -> None:
    for c in range(size // 2 + 1, most + 1):
        spread = least[size] - least[size - c] - least[c]
        target, last = _index(starts[c]), _index(starts[size - c] + spread)
        for x in range(_index(spread + 1)):
            ways[target + x] = ways[last - x]


@loop
def _accumulate(ways: Reals1, starts: Ints1) -> None:
    """Each row's running sums, two at a time so that an addition waits on half as many."""
    for c in range(len(starts) - 1):
        row, total = ways[starts[c] : starts[c + 1]], 0.0
        for pair in range(len(row) // 2):
            first, second = row[2 * pair], row[2 * pair + 1]
            row[2 * pair] = total + first
            total += first + second
            row[2 * pair + 1] = total
        if len(row) % 2:
            row[-1] += total


@positive_sum
def _pairs_within(lower: Reals1, running: Reals1, room: int) -> float:
    """The sum of lower[x] * running[room - x], where `running` stays level past its end."""
    level, cut = 0.0, 0.0
    first = min(max(room - len(running) + 1, 0), len(lower))
    for x in range(first):
        level += lower[x]
    for step in range(_index(max(min(room + 1, len(lower)) - first, 0))):
        cut += lower[_index(first) + step] * running[_index(room - first) - step]
    return level * running[-1] + cut


@twin
def subsets_within(
    scores: Ints2, counts: Ints2, lower_items: Ints1, urn: Ints1, drawn: Ints1, room: Ints1
) -> Reals1:
    found, halves = np.zeros(len(urn)), np.zeros((2, scores.shape[1]), np.int64)
    end = 0
    while end < len(urn):
        start = end
        own, most, left = urn[start], 0, lower_items[urn[start]]
        while end < len(urn) and urn[end] == own:
            most, end = max(most, drawn[end]), end + 1
        for group in range(scores.shape[1]):
            halves[0, group] = min(counts[own, group], left)
            halves[1, group] = counts[own, group] - halves[0, group]
            left -= halves[0, group]
        lower, lower_starts, lower_least = _ways(scores[own], halves[0], most)
        upper, upper_starts, upper_least = _ways(scores[own], halves[1], most)
        _accumulate(upper, upper_starts)
        for case in range(start, end):
            fewest = max(drawn[case] - len(upper_starts) + 2, 0)
            for low in range(fewest, min(drawn[case] + 1, len(lower_starts) - 1)):
                high = drawn[case] - low
                found[case] += _pairs_within(
                    lower[lower_starts[low] : lower_starts[low + 1]],
                    upper[upper_starts[high] : upper_starts[high + 1]],
                    room[case] - lower_least[low] - upper_least[high],
                )
    return found


@loop
def _signed_ways(weights: Ints1, counts: Ints1, parity: int, room: int) -> Reals1:
    """The ways of each sum within the room, from every second item."""
    ways, spare, length, place = np.zeros(room + 1), np.zeros(room + 1), 1, 0
    ways[0] = 1
    for group in range(len(counts)):
        for _ in range(counts[group]):
            place, weight = place + 1, weights[group]
            if place % 2 == parity and weight <= room:
                length = min(length + weight, room + 1)
                for x in range(weight):
                    spare[x] = ways[x]
                for step in range(_index(length - weight)):
                    spare[_index(weight) + step] = ways[_index(weight) + step] + ways[step]
                ways, spare = spare, ways
    return ways[:length]


@twin
def signs_within(weights: Ints2, counts: Ints2, room: Ints1) -> Reals1:
    found, starts = np.zeros(len(room)), np.zeros(2, np.int64)
    for row in range(len(room)):
        odd, even = [_signed_ways(weights[row], counts[row], side, room[row]) for side in range(2)]
        starts[1] = len(even)
        _accumulate(even, starts)
        found[row] = _pairs_within(odd, even, room[row])
    return found


@loop
def _running_ways(scores: Ints1, counts: Ints1, most: int) -> Table:
    """The table widens with each group, so it is built from the end where few items are."""
    lowest, highest, total, size = scores[-1], scores[0], 0, 0
    reflected = np.zeros((2, len(scores)), np.int64)
    for group in range(len(scores)):
        reflected[0, -1 - group], reflected[1, -1 - group] = -scores[group], counts[group]
        if counts[group]:
            lowest, highest = min(lowest, scores[group]), scores[group]
            total, size = total + counts[group] * scores[group], size + counts[group]
    if 2 * total >= (lowest + highest) * size:
        ways, starts, least = _ways(scores, counts, most)
    else:
        ways, starts, least = _ways(reflected[0], reflected[1], most)
        for c in range(len(starts) - 1):
            row = ways[starts[c] : starts[c + 1]]
            least[c] = 1 - least[c] - len(row)
            for x in range(len(row) // 2):
                row[x], row[-1 - x] = row[-1 - x], row[x]
    _accumulate(ways, starts)
    return ways, starts, least


@loop
def _binomial(items: int, rate: float, first: int, last: int, floor: float) -> Binomial:
    """In that window: the first count with a chance above the floor, those chances, the others'."""
    chances, odds = np.zeros(last - first + 1), rate / (1 - rate)
    mode = min(max(int((items + 1) * rate), first), last) - first
    chances[mode] = total = 1.0
    for at in range(mode, last - first):
        chances[at + 1] = chances[at] * (odds * (items - first - at) / (first + at + 1))
        total += chances[at + 1]
    for at in range(mode, 0, -1):
        chances[at - 1] = chances[at] * ((first + at) / (odds * (items - first - at + 1)))
        total += chances[at - 1]
    start, end, lost = mode, mode + 1, 0.0
    for at in range(len(chances)):
        chances[at] /= total
        if chances[at] > floor:
            start, end = min(start, at), max(end, at + 1)
        else:
            lost += chances[at]
    return first + start, chances[start:end], lost


@loop
def _closing_terms(lower: Reals1, higher: Reals1, first: int, last: int) -> Closing:
    """Entry [d, y]: the chance of first + d from two groups, y from the higher; fewer; any."""
    terms = np.zeros((last - first + 1, len(higher)))
    tails, totals = np.zeros((len(terms), len(higher) + 1)), np.zeros(len(terms))
    for d in range(len(terms)):
        total = 0.0
        for y in range(max(first + d - len(lower) + 1, 0), len(higher)):
            if y <= first + d:
                terms[d, y] = lower[first + d - y] * higher[y]
                total += terms[d, y]
            tails[d, y + 1] = total
        totals[d] = total
    return terms, tails, totals


@loop
def _plus(states: States, binomial: Binomial, score: int, floor: float) -> tuple[States, float]:
    """With the counts of one more group; and the chance of the states that fall below the floor."""
    (weights, lefts, rooms), (fewest, chances, _), used, lost = states, binomial, 0, 0.0
    size = len(weights) * len(chances)
    new = np.zeros(size), np.zeros(size, np.int64), np.zeros(size, np.int64)
    for state in range(len(weights)):
        for at in range(len(chances)):
            weight, taken = weights[state] * chances[at], fewest + at
            if weight < floor:
                lost += weight
            else:
                new[0][used], new[1][used] = weight, lefts[state] - taken
                new[2][used], used = rooms[state] - taken * score, used + 1
    return (new[0][:used], new[1][:used], new[2][:used]), lost


@loop
def _closed(
    states: States,
    table: Table,
    tabled: Binomial,
    closing: Closing,
    low: int,
    step: int,
    floor: float,
) -> tuple[float, float]:
    """The sum over pairs of a state and a tabled count; and the chance of those below the floor."""
    (weights, lefts, rooms), (running, starts, least) = states, table
    (fewest, chances, _), (terms, tails, totals) = tabled, closing
    total, lost, width, inverse = 0.0, 0.0, terms.shape[1], 1 / step
    has_spread = len(running) >= len(starts)
    for state in range(len(weights)):
        weight, most, room = weights[state], lefts[state] - fewest, rooms[state]
        own, skipped, own_floor = 0.0, 0.0, floor / weight
        first = max(most - len(terms) + 1, 0)
        for at in range(_index(first), _index(max(min(most + 1, len(chances)), first))):
            taken, d = _index(fewest) + at, _index(most) - at
            if chances[at] * totals[d] < own_floor:
                skipped += chances[at] * totals[d]
                continue
            spare = room + np.int64(taken) * low - least[taken]
            columns = max(min(int((spare + step + 0.5) * inverse), width), 0)
            if has_spread:
                # The last few columns that fit leave room for only some of the tabled sums.
                place = starts[taken] + spare - (columns - 1) * step
                last, cut = starts[taken + _index(1)] - 1, 0.0
                while place < last and columns:
                    columns -= 1
                    cut += terms[d, _index(columns)] * running[_index(place)]
                    place += step
                own += chances[at] * cut / running[_index(last)]
            own += chances[at] * tails[d, _index(columns)]
        total, lost = total + weight * own, lost + weight * skipped
    return total, lost


@loop
def _listed_tail(
    table: Table,
    binomials: list[Binomial],
    scores: Ints1,
    quota: int,
    target: int,
    negligible: float,
) -> tuple[float, float]:
    lower, higher, low, step = binomials[-2], binomials[-1], scores[-2], scores[-1] - scores[-2]
    # Whatever one group's count, another large one must make up the quota.
    peak, lost, pairs = 0.0, 0.0, 1.0
    for chances in (lower[1], higher[1]):
        for chance in chances:
            peak = max(peak, chance)
    for group in range(len(binomials)):
        lost += binomials[group][2]
        pairs *= len(binomials[group][1]) if group < len(binomials) - 2 else 1
    floor = negligible / max(pairs * _NEAR_FLOOR, 1)

    # The two largest groups need a row for each count that the others can leave them.
    first = last = quota - lower[0] - higher[0]
    for group in range(len(binomials) - 2):
        fewest, chances, _ = binomials[group]
        first, last = first - fewest - len(chances) + 1, last - fewest
    first = max(first, 0)
    closing = _closing_terms(lower[1], higher[1], first, max(last, first))
    states = np.zeros(1), np.zeros(1, np.int64), np.zeros(1, np.int64)
    states[0][0], states[1][0] = 1, quota - lower[0] - higher[0] - first
    states[2][0] = target - quota * low - higher[0] * step
    for group in range(1, len(binomials) - 2):
        states, dropped = _plus(states, binomials[group], scores[group] - low, floor)
        lost += dropped
    total, dropped = _closed(states, table, binomials[0], closing, low, step, floor * peak)
    return total, lost * peak + dropped


@twin
def listed_tails(
    tabled_scores: Ints2,
    tabled_counts: Ints2,
    table: Ints1,
    scores: Ints2,
    items: Ints2,
    first: Ints2,
    last: Ints2,
    rate: Reals1,
    floor: Reals1,
    quota: Ints1,
    target: Ints1,
    negligible: Reals1,
) -> Reals2:
    found, end = np.zeros((2, len(table))), 0
    while end < len(table):
        start, most = end, 0
        while end < len(table) and table[end] == table[start]:
            fewest, own, _ = _binomial(
                items[end, 0], rate[end], first[end, 0], last[end, 0], floor[end]
            )
            most, end = max(most, fewest + len(own) - 1), end + 1
        ways = _running_ways(tabled_scores[table[start]], tabled_counts[table[start]], most)
        for row in range(start, end):
            binomials = [
                _binomial(items[row, g], rate[row], first[row, g], last[row, g], floor[row])
                for g in range(items.shape[1])
            ]
            found[0, row], found[1, row] = _listed_tail(
                ways, binomials, scores[row], quota[row], target[row], negligible[row]
            )
    return found

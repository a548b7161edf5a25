"""State follows its signal through any coming and going."""

from collections import namedtuple

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from triblue.estimators.row_state import REMEMBERED_S, RowOrder, RowState

keys = st.sets(st.sampled_from([0, 1, 540, 541, 9000, 358_000]), min_size=1).map(sorted)
steps_s = st.sampled_from([1.0, 250.0, REMEMBERED_S, 2 * REMEMBERED_S])


@given(st.lists(st.tuples(keys, steps_s), min_size=1, max_size=12))
def test_a_signal_keeps_its_state_unless_it_was_long_away(epochs):
    order, state = RowOrder(), RowState(namedtuple("Seen", "epochs"))
    count, seen_s, earlier, now_s = {}, {}, [], 10_000.0
    for key, step_s in epochs:
        last_epoch_s, now_s = now_s, now_s + step_s
        rows = order.move(np.array(key), last_epoch_s, now_s)
        state.follow(rows)
        state.table += 1

        for each in key:
            remembered = each in earlier or now_s - seen_s.get(each, -np.inf) <= REMEMBERED_S
            count[each], seen_s[each] = count[each] + 1 if remembered else 1, now_s
        assert state.parts.epochs.tolist() == [count[each] for each in key]
        assert [key[row] for row in rows.arrived] == [each for each in key if each not in earlier]
        earlier = key

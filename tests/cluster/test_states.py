"""The table of states, against the manual's rules."""

from itertools import product

import pytest

from msafeopt.cluster.states import Event, RunState, after

# What each state means, as (paused, trials are over). QUITTING is paused for good.
MEANINGS = {
    RunState.RUNNING: (False, False),
    RunState.PAUSED: (True, False),
    RunState.STOPPING: (False, True),
    RunState.LEAVING: (False, True),
    RunState.HELD: (True, True),
    RunState.QUITTING: (True, True),
}
ORDERS_TO_END = (Event.STOP, Event.SIGNAL)
ENDINGS = (*ORDERS_TO_END, Event.SECOND_SIGNAL, Event.SAFETY_STOP, Event.BUDGET_END)


@pytest.mark.parametrize(("state", "event"), list(product(RunState, Event)))
def test_each_event_does_to_each_state_what_the_manual_says(state, event):
    paused, over = MEANINGS[state]
    new = after(state, event)
    if (
        state is RunState.QUITTING
        or event is Event.SECOND_SIGNAL
        or (paused and event in ORDERS_TO_END)
    ):
        assert new is RunState.QUITTING
        return
    paused = event is Event.PAUSE or (paused and event is not Event.RESUME)
    over = over or event in ENDINGS
    assert new is not RunState.QUITTING
    assert MEANINGS[new] == (paused, over) == (new.hands_off, not new.trials_to_come)
    # No rig is walked until the last trial has ended.
    idle = event is Event.IDLE or state is RunState.LEAVING
    assert (new is RunState.LEAVING) == (over and idle and not paused)


def test_no_order_of_events_moves_a_paused_rig_or_starts_a_trial_after_an_end():
    for events in product(Event, repeat=5):
        state, paused, over = RunState.RUNNING, False, False
        for event in events:
            state = after(state, event)
            paused = event is Event.PAUSE or (paused and event is not Event.RESUME)
            over = over or event in ENDINGS
            assert not (paused and state in (RunState.RUNNING, RunState.LEAVING)), events
            assert not (over and state is RunState.RUNNING), events


def test_an_event_that_is_heard_twice_counts_once():
    for state, event in product(RunState, Event):
        assert after(after(state, event), event) is after(state, event)

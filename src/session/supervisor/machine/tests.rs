//! Each row is the story of one request: how it starts, what happens to it, and what must come of that.

use super::Action::{Build, Interrupt, KeepLate, Retire, Send};
use super::Ending::{Answered, CutShort, NotGrounded, Refused};
use super::Event::{Cancel, Deadline, LateResponse, OutOfDate, Response};
use super::Verdict::{Broken, Done, FunctionFailed, Spent};
use super::*;

const PLAIN: RequestState =
    RequestState { stage: Stage::Unsent, overlap: Overlap::None, must_ground: false, can_repeat: true };
const LOOKED_AT: RequestState = RequestState { must_ground: true, ..PLAIN };
const LEADING: RequestState = RequestState { overlap: Overlap::Leads, ..PLAIN };
const FOLLOWING: RequestState = RequestState { overlap: Overlap::Follows, ..PLAIN };
const STREAMED: RequestState = RequestState { can_repeat: false, ..PLAIN };
const ABSENT: Event = Event::Found(Found::Absent);
const IDLE: Event = Event::Found(Found::Idle);
const BUSY: Event = Event::Found(Found::Busy);
const DONE: Event = Response(Done);

fn after(mut state: RequestState, events: &[Event]) -> (RequestState, Vec<Action>) {
    let mut all = Vec::new();
    for &event in events {
        let actions;
        (state, actions) = next(state, event);
        all.extend(actions);
    }
    (state, all)
}

#[test]
fn each_story_has_its_ending() {
    let stories: &[(RequestState, &[Event], &[Action], Ending)] = &[
        (PLAIN, &[ABSENT, DONE], &[Build, Send], Answered),
        (PLAIN, &[Event::Found(Found::Outgrown), DONE], &[Retire, Build, Send], Answered),
        (FOLLOWING, &[BUSY, DONE], &[Send], Answered),
        (PLAIN, &[IDLE, Response(Verdict::Refused)], &[Send], Refused),
        (PLAIN, &[IDLE, Response(FunctionFailed)], &[Send, Retire], Refused),
        // Deadlines and cancels
        (PLAIN, &[IDLE, Deadline, DONE], &[Send, Interrupt], Answered),
        (PLAIN, &[IDLE, Cancel, Deadline], &[Send, Interrupt], CutShort),
        (PLAIN, &[IDLE, Deadline, Response(Broken)], &[Send, Interrupt, Retire], CutShort),
        (LOOKED_AT, &[IDLE, Deadline, DONE], &[Send, Interrupt], Answered),
        (LOOKED_AT, &[IDLE, Deadline, Cancel, Deadline], &[Send, Interrupt, Retire], NotGrounded),
        (LOOKED_AT, &[IDLE, Deadline, Response(Spent)], &[Send, Interrupt, Retire], NotGrounded),
        (LOOKED_AT, &[IDLE, Deadline, Response(Broken)], &[Send, Interrupt, Retire], Refused),
        // Late work
        (PLAIN, &[BUSY, Deadline], &[], CutShort),
        (PLAIN, &[BUSY, LateResponse(Done), IDLE, DONE], &[KeepLate, Send], Answered),
        (PLAIN, &[BUSY, LateResponse(Verdict::Refused), IDLE, DONE], &[Send], Answered),
        (PLAIN, &[BUSY, LateResponse(Broken), ABSENT, DONE], &[Retire, Build, Send], Answered),
        (PLAIN, &[BUSY, OutOfDate, Deadline], &[Retire], CutShort),
        (LOOKED_AT, &[BUSY, Deadline, ABSENT, Deadline, DONE], &[Retire, Build, Send, Interrupt], Answered),
        (LOOKED_AT, &[BUSY, Cancel], &[Retire], NotGrounded),
        // Engines that stop
        (PLAIN, &[IDLE, Response(Spent), ABSENT, DONE], &[Send, Retire, Build, Send], Answered),
        (PLAIN, &[IDLE, Response(Broken)], &[Send, Retire], Refused),
        (LEADING, &[IDLE, Response(Broken), ABSENT, Response(Broken)], &[Send, Retire, Build, Send, Retire], Refused),
        (STREAMED, &[IDLE, Response(Spent)], &[Send, Retire], CutShort),
    ];
    for &(start, events, actions, ending) in stories {
        let (state, done) = after(start, events);
        assert_eq!((state.stage, &done[..]), (Stage::Ended(ending), actions), "{start:?}: {events:?}");
    }
}

#[test]
fn only_a_shot_that_is_answered_in_time_keeps_its_followers() {
    for event in [DONE, Response(Verdict::Refused), Response(FunctionFailed), Response(Spent), Deadline, Cancel] {
        assert_eq!(after(LEADING, &[IDLE, event]).0.overlap == Overlap::Leads, event == DONE, "{event:?}");
    }
}

#[test]
fn a_deadline_is_exceeded_only_for_an_answer_or_for_the_past() {
    for (start, event, has_answer, wait) in [
        (PLAIN, Deadline, false, Wait::None),
        (PLAIN, Deadline, true, Wait::Moment),
        (LOOKED_AT, Deadline, false, Wait::Unlimited),
        (LOOKED_AT, Cancel, false, Wait::Moment),
    ] {
        assert_eq!(after(start, &[IDLE, event]).0.wait(has_answer), wait);
    }
}

//! Checking an implementation against the rules of `docs/wire.md`: `cachemu wire check`.
//!
//! A system describes each rule as frames to send and answers to expect. The check is an ordinary
//! run, in which a tester node sends those frames to the implementation. So it works in the same way
//! for a built-in node, a program on the virtual clock and a program on a socket.

mod check;
mod rule;
mod tester;

pub(crate) use check::{Check, Target};
pub(crate) use rule::{Expected, Rule, Step, Suite, frame};
pub(crate) use tester::RuleOutcome;
